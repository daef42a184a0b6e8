defaults:
  - common
  - _self_

what: null  # the rows to measure, such as [step,dqn_policy]; null for all that are under `targets`
cases: [generated/Test_5/Level_0, generated/Test_8/Level_0]  # of the round2 suite: 80 and 200 trains
seconds: 2.0  # short measurements are repeated for at least this long
strict: false  # exit with an error if a target is missed

# How many times better than the other side, in the same run: one number, or one for up to 100 trains and one for more.
# Rows are on one core unless they say so. The first eight count Flatland steps. Their other side is RailEnv.step and,
# except in `step`, TreeObsForRailEnv of depth 2 with a 30-step predictor, on an episode of greedy with no malfunctions.
# Our time includes resets and choosing the actions. The stock tree is timed on about 40 steps.
targets:
  training_loop: [280, 260]  # the shipped DQN collects behind timed, with malfunctions and the replay memory, but no updates
  planned_loop: [120, 185]  # the same behind planned
  free_loop: [570, 520]  # IPPO collects and updates, from its shipped weights
  interlocked_loop: [295, 235]  # likewise
  step: [1700, 2400]  # the twin alone replays that episode, 32 to a call
  training_env: [1650, 2300]  # 32 episodes behind timed: all that collecting does but the network
  parallel_env: [1700, 2100]  # one episode through lab.parallel_env
  equal_work: [170, 185]  # a tree for every train after every step; ours has three levels of sections, and theirs two
  dqn_policy: [18, 42]  # seconds in act_many for an episode behind timed, against flatland-baselines, if installed
  planned_policy: [5, 16]  # the same behind planned
  learner_updates: 2  # updates of 256 with four forward passes, against SB3's DQN.train with two
  two_workers: 1.6  # decisions collected in two processes, against one
  ippo_decisions: 5  # decisions of IPPO on free, against those of the DQN on planned, both on two cores
  twin_engine: [38, 32]  # seconds for an evaluation episode with engine=twin, against a stock RailEnv
  batch_env: 3  # decisions of 64 episodes on free with random actions, against lab.env
  batch_two_cores: 1.7  # the same on two cores, against one
  torch_scoring: 0.334  # seconds to score 40 episodes with the network in torch, against the compiled one
