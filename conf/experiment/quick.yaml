# @package _global_
# A usable dispatcher in half a minute. It learns little more than to follow the plan.
agent:
  decisions: 40_000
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
  agent: {dqn: {schedule: 40_000, imitation: {labelled_episodes: 4}}, ippo: {schedule: 40_000, rollout: 32}}
