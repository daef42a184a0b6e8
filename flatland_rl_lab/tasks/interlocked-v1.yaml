about: "Each move is checked for deadlock, with no search or timetable. The learner picks every branch and wait."

# The problem. Once released, it never changes.
mask: {name: interlocked}
observation: {name: routes, layout: 1}
reward: {name: arrival, time: 0.1, late: 0.5, miss: 0.5, standing: 0.5, stuck: 2.0, toll: 0.0}
rewards: null
env:
  action_mapping: true
  decisions_only: true
  patience: 4
  maps: {
    networks: 48, seed: 0, min_side: 20, max_side: 80, height: null, width: null, single_track: 0.15,
    min_crowding: 0.5, max_crowding: 4.5, max_trains: 120, speeds: 4, malfunction_interval: 6000,
    step_limit: 1.0, timetabled: 0.6, lines: 0.1, variety: 0.2
  }

# How the learners train on it. This may improve.
teacher: {name: none}
validation: {maps: 48, times: 6, patience: null}
agents:
  dqn: {decisions: 4_000_000, schedule: 4_000_000, envs: 64}
  ippo: {decisions: 6_000_000, schedule: 6_000_000, batch_size: 512}
