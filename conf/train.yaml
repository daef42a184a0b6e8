defaults:
  - common
  - agent: dqn
  - env: default
  - mask: timed
  - observation: tree
  - reward: social
  - teacher: planner
  - _self_
  - optional tuned: ${agent}_${mask}_${reward}  # other defaults for one combination
  - experiment: null

seed: 0
device: auto  # auto, cpu, cuda, cuda:N or mps
resume: null  # a run folder to carry on

validation:
  maps: 80  # generated like the training maps
  unseen: true  # on networks that training never sees
  times: 10  # how often in a run; the best result picks best.pt
