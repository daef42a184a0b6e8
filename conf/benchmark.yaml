defaults:
  - common
  - _self_

what: null  # the rows to measure, such as [step,dqn_policy]; null for all that are under `targets`
cases: [generated/Test_5/Level_0, generated/Test_8/Level_0]  # of the round2 suite: 80 and 200 trains
seconds: 2.0  # short measurements are repeated for at least this long
strict: false  # exit with an error if a target is missed

# How many times better than the other side, in the same run: one number, or one for up to 100 trains and one for more.
targets:
  training_loop: [280, 260]
  planned_loop: [120, 185]
  free_loop: [570, 520]
  interlocked_loop: [295, 235]
  step: [1700, 2400]
  training_env: [1650, 2300]
  parallel_env: [1700, 2100]
  equal_work: [170, 185]
  dqn_policy: [18, 42]
  planned_policy: [5, 16]
  learner_updates: 2
  two_workers: 1.6
  ippo_decisions: 5
  twin_engine: [38, 32]
  batch_env: 3
  batch_two_cores: 1.7
  torch_scoring: 0.334  # at most three times as long
