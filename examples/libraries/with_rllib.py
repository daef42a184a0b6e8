"""PPO from RLlib, with one policy for all trains. A masked action is replaced by a safe one."""

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.connectors.env_to_module import FlattenObservations
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env

import flatland_rl_lab as lab

maps = lab.MapPool(networks=3, max_side=30, max_trains=4)
register_env("flatland", lambda _: ParallelPettingZooEnv(lab.parallel_env(maps, task="timed", fixed_agents=True)))
algorithm = (
    PPOConfig()
    .environment("flatland")
    .env_runners(num_env_runners=0, env_to_module_connector=lambda *_: FlattenObservations(multi_agent=True))
    .multi_agent(policies={"train"}, policy_mapping_fn=lambda *_, **__: "train")
    .training(train_batch_size_per_learner=256, num_epochs=2)
    .build_algo()
)
print("Loss:", algorithm.train()["learners"]["train"]["total_loss"])
