# @package _global_
# Applied by itself to agent=dqn mask=cpr reward=social. Behind cpr not every train can arrive, so a high charge for a
# miss only makes trains push in. There are also far more decisions to learn from, and they are cheaper.
agent:
  decisions: 1_500_000
  schedule: 1_500_000
  rollout: 32
  decisions_per_update: 96
  gamma: 0.9995
reward:
  track: 0.0
  miss: 1.0
  depart: 0.0
