# @package _global_
# Thesis Table 43, configuration A: 50 trains on 35 × 20 cells behind CPR, with the thesis's reward and discount.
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
  maps: {height: 35, width: 20, max_trains: 50, min_crowding: 100, max_crowding: 100, lines: 0, variety: 0, timetabled: 0}  # always max_trains
validation:
  maps: 16
if_chosen:
  observation=tree: {observation: {layout: 1}}
