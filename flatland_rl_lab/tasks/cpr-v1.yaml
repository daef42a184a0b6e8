about: Whole paths are reserved, and the learner picks among them and waits. As in Wälter's thesis.

# The problem. Once released, it never changes.
test_set: test-v1
mask: {name: cpr, max_detour: null}
observation: {name: tree, depth: 2, layout: 2, horizon: null}
# Not every train can arrive, so a high charge for a miss would only make trains push in.
reward: {name: social, toll: 0.02, track: 0.0, fade: 0.6, late: 2.0, miss: 1.0, buffer: 0.2, depart: 0.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 8
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 120, height: null, width: null, single_track: 0.25,
    min_crowding: 1.5, max_crowding: 6.0, max_trains: 200, speeds: 4, malfunction_interval: 12000,
    step_limit: 1.0, timetabled: 0.25, lines: 0.25, variety: 0.0
  }

# How the learners train on it. This may improve.
teacher: {name: planner, max_trains: 100}
validation: {times: 10, patience: null}
agents:  # Decisions are many and cheap.
  dqn: {decisions: 1_500_000, schedule: 1_500_000, rollout: 32, decisions_per_update: 96, gamma: 0.9995}
  ppo: {
    decisions: 1_000_000, returns: train, rollout: 512, epochs: 3, gamma: 1.0, gae_lambda: 0.6, entropy: 0.02,
    value_scale: 1.0
  }
  bc: {stop_share: 0.03}  # going is always safe here, and a clone that stops wrongly does so again and again
