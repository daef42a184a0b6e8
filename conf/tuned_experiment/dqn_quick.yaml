# @package _global_
agent:
  schedule: 40_000
  imitation:
    labelled_episodes: 4
