# @package _global_
# Thesis Table 42: one train of speed 1 on 35 × 35 cells, with the thesis's reward and discount.
defaults:
  - override /mask: none
  - override /reward: thesis
  - override /teacher: none

agent:
  decisions: 100_000
  schedule: 100_000
  rollout: 32
  decisions_per_update: 16
  batch_size: 64
  gamma: 0.99
  reward_scale: 0.01
env:
  maps: {height: 35, width: 35, max_trains: 1, speeds: 1, lines: 0, variety: 0, timetabled: 0, malfunction_interval: 0}
if_chosen:
  observation=tree: {observation: {layout: 1}}
