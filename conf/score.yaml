defaults:
  - common
  - executor: local
  - _self_

task: null  # by default that of the runs, or else interlocked
# Run folders, checkpoints, sweeps, earlier scorings, or policies by name or import path: [A,B,C]. Runs that differ only
# in their seeds make one entry. To name the entries yourself: {mine:[A,B,C],other:[D]}
runs: null
obs_builder: null  # for a policy given by import path: that of its observation builder; by default FullEnvObservation
engine: twin  # or flatland, a stock RailEnv; other people's policies always play on that
seeds: [0]  # for the own random numbers of random, planner, and a policy given by import path or as a function
baselines: null  # entries of the scoreboard to show beside yours, or all; by default [planner,threshold,random]
# For a named entry that was trained elsewhere, its budget and curve: {mine:{decisions:1e6,seconds:300}}, or a list with one for each run
training: null
resume: null  # the folder of a scoring that was interrupted
workers: null  # processes; by default one for each core. Results do not depend on it.
