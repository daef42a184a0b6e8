defaults:
  - common
  - _self_

policy: dqn  # dqn, ippo, threshold, greedy, random, cpr or planner
checkpoint: null  # a file or a run folder of any learner; by default the one shipped for the task
task: null  # for a shipped checkpoint or a rule; by default they play behind planned, and ippo behind interlocked
time_limit: null  # for policy=planner: seconds of planning in an episode; 10 by default
iterations: null  # for policy=planner: of the search for the first plan; 4000 by default
