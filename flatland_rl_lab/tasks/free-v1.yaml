about: "No mask: the learner picks every branch and every wait, and must avoid deadlocks itself. As in most papers."

# The problem. Once released, it never changes.
test_set: test-v1
mask: {name: free}
observation: {name: routes, layout: 1}
reward: {name: arrival, time: 0.15, haste: 0.05, late: 0.6, miss: 2.0, delay: 0.4, blame: 0.25, team: 0.0, stuck: 16.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 4
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 90, height: null, width: null, single_track: 0.15,
    min_crowding: 1.0, max_crowding: 6.0, max_trains: 200, speeds: 4, malfunction_interval: 6000,
    step_limit: 1.0, timetabled: 0.6, lines: 0.2, variety: 0.2
  }

# How the learners train on it. This may improve.
teacher: {name: none}
validation: {maps: 64, times: 12, patience: null}
agents:
  dqn: {
    decisions: 4_000_000, schedule: 4_000_000, envs: 32, batch_size: 1024, decisions_per_update: 1024,
    learning_rate: 0.003, n_step: 4, reward_scale: 0.3, huber_delta: 4.0, action_gap: 0.85, target_period: 8,
    final_epsilon: 0.001, exploration: 0.01, temperature: 0.02, curriculum: 0.25, averaging: 0.1,
    replay: {capacity: 100_000}, network: {layers: 3}, optimizer: {name: soap},
    imitation: {weight: 0.1, final_weight: 0.003, margin: 0.02, pretraining: 200, labelled_episodes: 0}
  }
  ippo: {
    decisions: 4_000_000, schedule: 4_000_000, rollout: 256, epochs: 2, batch_size: 512, learning_rate: 0.002,
    final_learning_rate: 0.0002, reward_scale: 0.4, gae_lambda: 0.7, value_weight: 0.3, entropy: 0.025,
    final_entropy: 0.01, policy_temperature: 0.3, network: {layers: 3}, optimizer: {name: soap}
  }
  ppo: {
    decisions: 1_000_000, returns: train, rollout: 512, epochs: 3, gamma: 1.0, gae_lambda: 0.6, entropy: 0.02,
    value_scale: 1.0
  }
