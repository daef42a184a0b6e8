defaults:
  - common
  - agent: dqn
  - env: default
  - mask: planned
  - observation: tree
  - reward: social
  - teacher: planner
  - executor: local
  - _self_
  # Other defaults for some combinations.
  - optional tuned_mask: ${mask}
  - optional tuned_observation: ${mask}_${observation}
  - optional tuned_reward: ${mask}_${reward}
  - optional tuned_teacher: ${mask}_${teacher}
  - optional tuned: ${agent}_${mask}_${reward}
  - experiment: null
  - optional tuned_experiment: ${agent}_${experiment}  # the part of a preset that only one learner has
  - optional tuned_layout: ${experiment}_${observation}

rewards: null  # default or ecml2026: the penalties of Flatland's score; by default each map's own, which the pool mixes
seed: 0
device: auto  # auto (the CPU for the default network), cpu, cuda, cuda:N or mps
workers: null  # processes; by default one for each core, and on one machine at most 4. Results do not depend on it.
resume: null  # a run folder to carry on

validation:
  cases: null  # your own maps to validate on; by default such as the training maps
  maps: 80  # episodes; for listed cases at most 8 of each
  unseen: true  # for the generated pool: on networks that training never sees
  times: 10  # how often in a run, and at most once a rollout; the best result picks best.pt
  patience: null  # stop after so many in a row that were no better than the best; off if only agent.decisions is given
