agent:
  name: ippo
  decisions: 128
  schedule: 256
  envs: 2
  collectors: 2
  rollout: 32
  epochs: 1
  batch_size: 32
  learning_rate: 0.004
  final_learning_rate: 0.0002
  gamma: 1.0
  reward_scale: 0.4
  gae_lambda: 0.4
  clip: 0.2
  value_weight: 1.0
  entropy: 0.04
  final_entropy: 0.01
  cooperation: 2.0
  policy_temperature: 0.4
  critic: own
  curriculum: 0.2
  averaging: 0.1
  start_from: null
  network:
    name: null
    state: partitioned
    width: 8
    layers: 2
  loss:
    name: default
  optimizer:
    name: soap
  accelerate: true
env:
  action_mapping: true
  decisions_only: true
  patience: 4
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
  name: free
observation:
  name: routes
  layout: 1
reward:
  name: arrival
  time: 0.15
  haste: 0.05
  late: 0.6
  miss: 2.0
  delay: 0.4
  blame: 0.25
  team: 0.0
  stuck: 16.0
teacher:
  name: none
task: free-v1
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
