# @package _global_
# Thesis Table 43, configuration B: 80 trains on 35 × 35 cells behind CPR, with the thesis's reward and discount.
defaults:
  - override /mask: cpr
  - override /reward: thesis
  - override /teacher: none

agent:
  decisions: 300_000
  schedule: 300_000
  gamma: 0.99
  reward_scale: 0.01
env:
  maps: {height: 35, width: 35, max_trains: 80, min_crowding: 100, max_crowding: 100, lines: 0, variety: 0, timetabled: 0}  # always max_trains
validation:
  maps: 16
if_chosen:
  observation=tree: {observation: {layout: 1}}
