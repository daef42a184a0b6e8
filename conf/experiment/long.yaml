# @package _global_
# For free and interlocked: two to three times the default length.
if_chosen:
  agent=dqn: {agent: {decisions: 12_000_000, schedule: 12_000_000}}
  agent=ippo: {agent: {decisions: 24_000_000, schedule: 24_000_000}}
