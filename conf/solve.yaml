defaults:
  - common
  - solver: teacher
  - executor: local
  - _self_

cases: round2  # the generated suite, a file, or a folder
objective: null  # score, sum_of_costs, makespan or lateness; by default score where there are stops, or else sum_of_costs
rewards: null  # default or ecml2026: the penalties of objective=score. Files and suites have default.
time_limit: 60  # seconds for each case, with set-up but not compiling
iterations: null  # stop after this many; a run that does gives the same plan every time
seed: 0
workers: null  # cases solved at once; by default one for each core
