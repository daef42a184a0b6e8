"""A Minari dataset of random play, with the masks. It is saved under ``MINARI_DATASETS_PATH``."""

import gymnasium
import minari

import flatland_rl_lab as lab

maps = lab.MapPool(networks=3, max_side=30, max_trains=10)
env = minari.DataCollector(gymnasium.make("FlatlandLab-v1", scenario=maps, task="interlocked"), record_infos=True)
for seed in range(3):
    (_, info), is_over = env.reset(seed=seed), False
    while not is_over:
        _, _, terminated, truncated, info = env.step(env.action_space.sample(info["action_mask"]))
        is_over = terminated or truncated
dataset = env.create_dataset("flatland/random-v0", algorithm_name="random")
print(dataset.total_episodes, "episodes; masks of the first:", dataset[0].infos["action_mask"].shape)
