# @package _global_
# For free and interlocked: the recipes of the shipped checkpoints.
validation: {times: 12}
if_chosen:
  agent=dqn mask=interlocked: {agent: {decisions: 10_000_000, schedule: 10_000_000}}
  agent=dqn mask=free: {agent: {decisions: 12_000_000, schedule: 12_000_000, curriculum: 0.125}}
  agent=ippo mask=interlocked:
    agent: {decisions: 10_000_000, schedule: 10_000_000, envs: 64, reward_scale: 1.0, entropy: 0.01, curriculum: 0.05}
  agent=ippo mask=free: {agent: {decisions: 36_000_000, schedule: 36_000_000, curriculum: 0.03}}
