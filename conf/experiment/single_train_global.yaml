# @package _global_
# The same task with the global observation, on the smallest maps that the generator makes.
defaults:
  - override /mask: none
  - override /observation: global
  - override /teacher: none

agent:
  decisions: 60_000
  schedule: 60_000
  rollout: 32
  decisions_per_update: 16
  batch_size: 32
  warmup: 2_000
  network:
    state: convolutional
observation: {height: 20, width: 20, values_per_side: 30}
env:
  maps: {height: 20, width: 20, max_trains: 1, speeds: 1, lines: 0, variety: 0, timetabled: 0, malfunction_interval: 0}
