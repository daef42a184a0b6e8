"""sb3-contrib's MaskablePPO, with returns that follow each train.

    python examples/stable_baselines.py --task interlocked --seed 0

It trains for a million decisions, and then scores the policy on the task's test set.
"""

import argparse

import torch
from sb3_contrib import MaskablePPO

import flatland_rl_lab as lab


def train(task, decisions, seed=0, workers=None):
    """Returns the policy, as a function of observations and masks."""
    model = MaskablePPO(
        "MlpPolicy",
        **lab.sb3_per_train(task=task, n_envs=32, workers=workers),
        n_steps=min(128, decisions // 32),
        batch_size=256,
        n_epochs=2,
        learning_rate=lambda share_left: 1e-3 * max(share_left, 0.1),
        gamma=1.0,
        gae_lambda=0.6,
        ent_coef=0.02,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    ).learn(decisions)
    return lambda observations, masks: model.predict(observations, action_masks=masks, deterministic=True)[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--task", default="interlocked")
    parser.add_argument("--decisions", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    torch.set_num_threads(1)  # the networks are small, and the environment needs the other cores
    lab.score({"SB3 recipe": train(**vars(options))}, task=options.task)
