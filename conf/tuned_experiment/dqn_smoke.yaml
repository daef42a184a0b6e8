# @package _global_
agent:
  schedule: 20_000
  rollout: 32
