about: "Each move is checked for deadlock, with no search or timetable. The learner picks every branch and wait."

# The problem. Once released, it never changes.
test_set: test-v1
mask: {name: interlocked}
observation: {name: routes, layout: 1}
reward: {name: arrival, time: 0.1, haste: 0.25, late: 0.6, miss: 1.0, delay: 1.0, blame: 0.5, team: 0.0, stuck: 0.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 2
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 90, height: null, width: null, single_track: 0.15,
    min_crowding: 1.0, max_crowding: 6.0, max_trains: 200, speeds: 4, malfunction_interval: 6000,
    step_limit: 1.0, timetabled: 0.6, lines: 0.2, variety: 0.2
  }

# How the learners train on it. This may improve.
teacher: {name: none}
validation: {maps: 64, times: 9, patience: null}
agents:
  dqn: {  # with Adam, since training that names no task must go on taking Adam's settings
    decisions: 9_000_000, schedule: 4_000_000, envs: 64, decisions_per_update: 256, n_step: 4,
    action_gap: 0.9, target_period: 32, final_epsilon: 0.001, exploration: 0.01, temperature: 0.05, curriculum: 0.05,
    averaging: 0.1, replay: {capacity: 100_000}, tuning: {enabled: true},
    imitation: {weight: 0.1, final_weight: 0.003, margin: 0.02, pretraining: 200, labelled_episodes: 0}
  }
  ippo: {  # with longer rollouts or no curriculum, trains often learn to stay at home in a jam
    decisions: 3_000_000, schedule: 3_000_000, rollout: 256, epochs: 2, batch_size: 512, learning_rate: 0.002,
    gae_lambda: 0.7, value_weight: 0.3, entropy: 0.03, final_entropy: 0.015, policy_temperature: 0.4, curriculum: 0.1,
    network: {layers: 3}, optimizer: {name: soap}
  }
  ppo: {
    decisions: 1_000_000, returns: train, rollout: 512, epochs: 3, gamma: 1.0, gae_lambda: 0.6, entropy: 0.02,
    value_scale: 1.0
  }
  bc: {stop_share: 0.03}  # going is always safe here, and a clone that stops wrongly does so again and again
