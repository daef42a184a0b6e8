# @package _global_
# A few seconds of training on small maps, to see that everything works.
agent:
  decisions: 20_000
env:
  maps:
    networks: 4
    max_side: 35
    max_trains: 30
teacher:
  episodes: 4
validation:
  maps: 4
  times: 2
if_chosen:
  agent=dqn: {agent: {schedule: 20_000, envs: 32, rollout: 32}}
  agent=ppo: {agent: {rollout: 128}}
  agent=ippo: {agent: {schedule: 20_000, envs: 16, rollout: 32}}
