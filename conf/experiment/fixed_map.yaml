# @package _global_
# The EPFL slides' tabular task: one train on one map. Use it with agent=tabular.
defaults:
  - override /mask: none
  - override /observation: position
  - override /teacher: none

env:
  maps: {networks: 1, height: 35, width: 35, max_trains: 1, speeds: 1, lines: 0, variety: 0, timetabled: 0, malfunction_interval: 0, single_track: 0}
validation:
  unseen: false
