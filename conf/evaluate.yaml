defaults:
  - common
  - mask: null  # by default that of the checkpoint, or else the default mask
  - _self_

policy: dqn  # dqn, greedy, random, cpr or planner
checkpoint: null  # a file or a run folder; by default the one shipped for the mask
order: null  # for policy=cpr: A, B, C, D, or criteria such as [speed,-path]
time_limit: null  # for policy=planner: seconds of planning in an episode; 10 by default
iterations: null  # for policy=planner: of the search for the first plan; 4000 by default
cases: round2  # the generated suite, a file, or a folder
seeds: [0]  # for malfunctions; each case is played once with each
workers: null  # processes; by default one for each core
