# @package _global_
# Applied by itself to mask=planned, which is fast enough on jammed maps to train on all kinds.
env:
  maps:
    min_crowding: 0.3
    max_crowding: 7.0
    timetabled: 0.35
    variety: 0.7
