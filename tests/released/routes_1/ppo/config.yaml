agent:
  name: ppo
  decisions: 64
  envs: 2
  rollout: 32
  batch_size: 32
  epochs: 4
  learning_rate: 0.001
  gamma: 0.9
  gae_lambda: 0.5
  entropy: 0.003
  value_scale: 5.0
  network:
    name: null
    state: partitioned
    width: 8
    layers: 2
  optimizer:
    name: adam
env:
  action_mapping: true
  decisions_only: true
  patience: 2
  cases: given in Python
  fresh_timetables: 0
  maps:
    networks: 48
    seed: 0
    min_side: 20
    max_side: 90
    single_track: 0.15
    min_crowding: 1.0
    max_crowding: 6.0
    max_trains: 200
    malfunction_interval: 6000
    timetabled: 0.6
    speeds: 4
    height: null
    width: null
    lines: 0.2
    step_limit: 1.0
    variety: 0.2
mask:
  name: interlocked
observation:
  name: routes
  layout: 1
reward:
  name: arrival
  time: 0.1
  haste: 0.25
  late: 0.6
  miss: 1.0
  delay: 1.0
  blame: 0.5
  team: 0.0
  stuck: 0.0
teacher:
  name: none
task: interlocked-v1
rewards: null
seed: 0
device: auto
validation:
  cases: null
  maps: 1
  unseen: true
  times: 1
  patience: null
experiment: null
