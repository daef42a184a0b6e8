defaults:
  - common
  - _self_

what: null  # the rows to measure, such as [step,dqn_policy]; null for all that are under `targets`
cases: [generated/Test_5/Level_0, generated/Test_8/Level_0]  # of the round2 suite: 80 and 200 trains
seconds: 2.0  # short measurements are repeated for at least this long
strict: false  # exit with an error if a target is missed

targets:  # how many times better than the other side, in the same run
  training_loop: 200
  planned_loop: 50  # what this mask spends on searching is a setting, mask.effort
  step: 300
  training_env: 200
  parallel_env: 30
  equal_work: 50
  dqn_policy: 10
  planned_policy: 2
  learner_updates: 2
  two_workers: 1.6
  twin_engine: 20
