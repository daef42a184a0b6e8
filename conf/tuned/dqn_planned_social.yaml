# @package _global_
# Applied by itself to agent=dqn mask=planned reward=social. A wait changes a value by less than the network's error,
# so the teacher's margin keeps its weight.
agent:
  decisions: 200_000
  schedule: 200_000
  exploration: 0.15
  imitation:
    final_weight: 1.0
validation:
  times: 6
  patience: 3
