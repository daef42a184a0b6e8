agent:
  name: ippo
  decisions: 1024
  schedule: 1024
  envs: 2
  collectors: 2
  rollout: 32
  epochs: 2
  batch_size: 32
  sequence_length: 8
  learning_rate: 0.005
  final_learning_rate: 0.0001
  gamma: 1.0
  reward_scale: 1.0
  gae_lambda: 0.7
  clip: 0.2
  value_weight: 0.3
  entropy: 0.03
  final_entropy: 0.015
  cooperation: 0.0
  policy_temperature: 0.4
  critic: own
  curriculum: 0.1
  averaging: 0.1
  start_from: null
  network:
    name: null
    state: transformer
    width: 8
    layers: 2
    blocks: 1
  loss:
    name: default
  optimizer:
    name: adam
  accelerate: true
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
  name: tokens
  layout: 1
  tokens: 8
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
