defaults:
  - common
  - _self_

cases: [generated/Test_5/Level_0, generated/Test_8/Level_0]  # of the round2 suite: 80 and 200 trains
seconds: 2.0  # each measurement repeats whole episodes for at least this long
strict: false  # exit with an error if a target is missed

targets:  # how many times faster than stock flatland-rl, in the same run
  step: 100
  training_env: 50
