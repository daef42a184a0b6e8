# @package _global_
agent:
  schedule: 40_000
  imitation:
    final_weight: 1.0
    labelled_episodes: 4
