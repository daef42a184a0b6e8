# @package _global_
# A short run on fewer and smaller maps.
env:
  maps:
    networks: 16
    max_side: 60
    max_trains: 60
teacher:
  episodes: 24
validation:
  maps: 24
  times: 2
if_chosen:
  always: {agent: {decisions: 40_000}}
  agent=dqn: {agent: {schedule: 40_000, imitation: {labelled_episodes: 4}}}
  agent=ippo: {agent: {decisions: 800_000, schedule: 800_000}}
  agent=dqn observation=routes: {agent: {decisions: 600_000, schedule: 600_000}}
