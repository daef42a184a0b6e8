about: A search offers time slots, and the learner accepts or declines. The quickest way to a good dispatcher.

# The problem. Once released, it never changes.
test_set: test-v1
mask: {name: timed}
observation: {name: tree, depth: 2, layout: 2, horizon: 4.0}
reward: {name: social, toll: 0.02, track: 12.0, fade: 0.6, late: 2.0, miss: 8.0, buffer: 0.2, depart: 2.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 8
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 120, height: null, width: null, single_track: 0.35,
    min_crowding: 1.5, max_crowding: 7.0, max_trains: 200, speeds: 4, malfunction_interval: 12000,
    step_limit: 1.0, timetabled: 0.25, lines: 0.25, variety: 0.3
  }

# How the learners train on it. This may improve.
teacher: {name: planner, max_trains: 100}
validation: {times: 10, patience: null}
agents:
  ppo: {
    decisions: 1_000_000, returns: train, rollout: 512, epochs: 3, gamma: 1.0, gae_lambda: 0.6, entropy: 0.02,
    value_scale: 1.0
  }
