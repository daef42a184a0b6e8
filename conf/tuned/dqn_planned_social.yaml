# @package _global_
# Applied by itself to agent=dqn mask=planned reward=social. A wait changes a value by less than the network's error,
# so the teacher's labels keep their share and their weight.
agent:
  decisions: 200_000
  schedule: 200_000
  exploration: 0.15
  imitation:
    final_batch_share: 0.25
    margin: 0.3
    final_weight: 1.0
    labelled_episodes: 24
validation:
  times: 6
  patience: 3
