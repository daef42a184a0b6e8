defaults:
  - common
  - mask: null  # by default that of the checkpoint, or else the default mask
  - _self_

policy: dqn  # dqn, greedy, random or cpr
checkpoint: null  # a file or a run folder; by default the one shipped for the mask
order: null  # for policy=cpr: A, B, C, D, or criteria such as [speed,-path]
cases: round2  # the generated suite, a file, or a folder
seeds: [0]  # for malfunctions; each case is played once with each
workers: null  # processes; by default one for each core
