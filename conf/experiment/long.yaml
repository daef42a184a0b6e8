# @package _global_
# The recipe of the shipped checkpoints for free and interlocked. It stays within half an hour on two cores.
if_chosen:
  agent=dqn: {agent: {decisions: 12_000_000, schedule: 12_000_000}}
  agent=ippo: {agent: {decisions: 24_000_000, schedule: 24_000_000}}
