# @package _global_
# Applied by itself to agent=dqn mask=planned reward=social.
agent:
  decisions: 400_000
  schedule: 400_000
validation:
  patience: 4
