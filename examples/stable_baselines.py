"""MaskablePPO from sb3-contrib. Raise the number of steps to some hundred thousand to see it learn."""

import gymnasium
from sb3_contrib import MaskablePPO

import flatland_rl_lab as lab

model = MaskablePPO("MlpPolicy", lab.sb3_env(n_envs=8), n_steps=64, gamma=0.9, seed=0, device="cpu")
model.learn(2_000)

env = gymnasium.make("flatland_rl_lab:FlatlandLab-v0")
observation, info = env.reset(seed=0)
over = False
while not over:
    action, _ = model.predict(observation, action_masks=info["action_mask"])  # it ignores masks unless given them
    observation, reward, terminated, truncated, info = env.step(action)
    over = terminated or truncated
print(f"{info['arrived']} of {info['trains']} trains arrived")
