# A setting comes from its group's file, which has the class's defaults; then the task; then the experiment; then you.
defaults:
  - common
  - agent: dqn
  - env: default
  - mask: null  # these four are the task's, unless you or the experiment choose another
  - observation: null
  - reward: null
  - teacher: null
  - executor: local
  - _self_
  - layer: any_task
  - experiment: null

task: null  # such as timed; flatland-lab tasks lists them. By default interlocked, unless a mask is named.
rewards: null  # default or ecml2026: the penalties of Flatland's score; by default each map's own, which the pool mixes
network: null  # an architecture such as recurrent or transformer, or the import path of your own class
seed: 0
device: auto  # auto (a GPU, unless the compiled network can do the work), cpu, cuda, cuda:N or mps
workers: null  # cores to use; by default all, but at most 4 processes on one machine. Results do not depend on it.
resume: null  # a run folder to carry on
repeat: null  # a run folder whose settings to train with anew; seed= may differ

validation:
  cases: null  # your own maps to validate on; by default such as the training maps
  maps: 80  # episodes; for listed cases at most 8 of each
  unseen: true  # for the generated pool: on railways that training never sees
  times: 10  # how often in a run, and at most once a rollout; the best result picks best.pt
  patience: null  # stop after so many in a row that were no better than the best
