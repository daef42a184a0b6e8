defaults:
  - common
  - mask: null  # by default that of the checkpoint or of the task, or else planned
  - executor: local
  - _self_

task: null  # such as timed: the mask that the policy plays behind, and which shipped checkpoint
policy: dqn  # dqn, ippo, threshold, greedy, random, cpr, planner, teacher, or the import path of any RailEnvPolicy
checkpoint: null  # a file or a run folder; by default the one shipped for the task or mask
order: null  # for policy=cpr: A, B, C, D, or criteria such as [speed,-path]
time_limit: null  # for policy=planner: seconds of planning in an episode; 10 by default
iterations: null  # for policy=planner: of the search for the first plan; 4000 by default. For policy=teacher, 400
obs_builder: null  # for a policy given by import path: that of its observation builder; by default FullEnvObservation
cases: round2  # round2, flatland3, lines, crowded, single, a part such as flatland3/Test_3, files, or a metadata.csv
rewards: null  # default or ecml2026: the penalties of the score. Files and suites have default.
engine: flatland  # or twin: far faster, for sweeps, with this project's own policies only
seeds: [0]  # for malfunctions; each case is played once with each
baselines: null  # policies to play beside it; by default [threshold,greedy,random,planner] for a learned one, and else []
replays: []  # the cases to save as HTML replays: all, or such as [Test_0/Level_1,Test_2]
gif: false  # save those as GIFs too
replay_baselines: false  # save those of the baselines too
resume: null  # the folder of an interrupted evaluation, to carry on with its settings
workers: null  # processes; by default one for each core
