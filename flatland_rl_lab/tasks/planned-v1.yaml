about: A planner picks routes and times, and the learner may hold a train. The best scores, but little to learn.

# The problem. Once released, it never changes.
test_set: test-v1
mask: {name: planned, effort: 0.1, policy_effort: 1.0, seed: 0, waiting: 16, skipping: 16.0}
observation: {name: tree, depth: 2, layout: 3, horizon: null}
# The plan knows whom a wait delays, so a train pays all of that toll. The terms that guess at it are off.
reward: {name: social, toll: 1.0, track: 0.0, fade: 0.0, late: 2.0, miss: 2.0, buffer: 0.0, depart: 0.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 8
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 120, height: null, width: null, single_track: 0.25,
    min_crowding: 0.3, max_crowding: 7.0, max_trains: 200, speeds: 4, malfunction_interval: 12000,
    step_limit: 1.0, timetabled: 0.35, lines: 0.25, variety: 0.7
  }

# How the learners train on it. This may improve.
teacher: {name: planner, max_trains: 200}
validation: {times: 6, patience: 3}
agents:
  dqn:
    decisions: 200_000
    schedule: 200_000
    exploration: 0.15
    # A wait changes a value by less than the network's error, so the teacher's labels keep their share and weight.
    imitation: {final_batch_share: 0.25, margin: 0.3, final_weight: 1.0, labelled_episodes: 24}
  ppo: {
    decisions: 1_000_000, returns: train, rollout: 512, epochs: 3, gamma: 1.0, gae_lambda: 0.6, entropy: 0.02,
    value_scale: 1.0
  }
