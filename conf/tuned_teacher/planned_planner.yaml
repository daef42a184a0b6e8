# @package _global_
# Applied by itself to mask=planned teacher=planner, where the teacher is fast enough for the most crowded maps.
teacher:
  max_trains: 200
