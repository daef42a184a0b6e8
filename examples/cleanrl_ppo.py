"""PPO in one file, in the style of CleanRL. All trains share the networks, and each learns from its own rewards.

    python examples/cleanrl_ppo.py --task interlocked --seed 0 --device cpu

It trains for a million decisions, and then scores the policy on the task's test set.
"""

import argparse

import numpy as np
import torch
from torch import nn

import flatland_rl_lab as lab

NUM_ENVS, NUM_STEPS = 32, 128
EPOCHS, BATCH_SIZE = 2, 256
LEARNING_RATE, GAMMA, GAE_LAMBDA = 1e-3, 1.0, 0.6
CLIP, ENTROPY_WEIGHT, VALUE_WEIGHT, MAX_GRAD_NORM = 0.2, 0.02, 0.5, 0.5
FIRST_TRAFFIC, CURRICULUM = 0.15, 0.15  # episodes get that share of their trains at first, and all soon after


def mlp(inputs, outputs, last_gain):
    layers = [nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, outputs)]
    for layer, gain in zip(layers, [2**0.5, 2**0.5, last_gain], strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2])


class Agent(nn.Module):
    def __init__(self, features, actions):
        super().__init__()
        self.actor, self.critic = mlp(features, actions, 0.01), mlp(features, 1, 1.0)

    def forward(self, observations, masks):
        """The log-probability of each action, and the value."""
        logits = self.actor(observations).masked_fill(~masks, -1e9)
        return logits.log_softmax(dim=1), self.critic(observations)[:, 0]


def train(task, decisions, seed=0, device="cpu", workers=None):
    """Returns the policy, as a function of observations and masks."""
    torch.manual_seed(seed)
    envs = lab.batch_env(task=task, num_envs=NUM_ENVS, workers=workers)
    agent = Agent(envs.single_observation_space.shape[0], envs.single_action_space.n).to(device)
    optimizer = torch.optim.Adam(agent.parameters(), LEARNING_RATE, eps=1e-5)
    envs.traffic = FIRST_TRAFFIC
    trajectories, step = lab.Trajectories(), envs.reset(seed=seed * NUM_ENVS)

    for done in range(0, decisions, NUM_ENVS * NUM_STEPS):
        # Collect. Each row is the next decision of one episode, by whichever train must decide there.
        envs.traffic, outcomes = min(FIRST_TRAFFIC + done / decisions / CURRICULUM, 1.0), []
        for _ in range(min(NUM_STEPS, -((done - decisions) // NUM_ENVS))):
            observations, masks = (torch.as_tensor(each, device=device) for each in (step.observations, step.masks))
            with torch.no_grad():
                log_probs, values = agent(observations, masks)
                actions = torch.multinomial(log_probs.exp(), 1)
            chosen = log_probs.gather(1, actions)[:, 0]
            trajectories.add(
                step, observations=observations, masks=masks, actions=actions, chosen=chosen, values=values
            )
            step = envs.step(actions[:, 0])
            outcomes += step.outcomes

        # Advantages follow each train's own decisions. Those still waiting for their reward come in a later rollout.
        rollout = trajectories.advantages(GAMMA, GAE_LAMBDA)
        size = len(rollout["returns"])

        # Update.
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * max(1 - done / decisions, 0.1)
        for _ in range(EPOCHS if size > 1 else 0):
            for rows in torch.randperm(size, device=device).tensor_split(max(size // BATCH_SIZE, 1)):
                batch = {name: column[rows] for name, column in rollout.items()}
                log_probs, values = agent(batch["observations"], batch["masks"])
                ratios = (log_probs.gather(1, batch["actions"])[:, 0] - batch["chosen"]).exp()
                advantages = (batch["advantages"] - batch["advantages"].mean()) / (batch["advantages"].std() + 1e-8)
                policy_loss = -torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages).mean()
                value_loss = (values - batch["returns"]).square().mean()
                entropy = -(log_probs.exp() * log_probs).sum(dim=1).mean()
                optimizer.zero_grad()
                (policy_loss + VALUE_WEIGHT * value_loss - ENTROPY_WEIGHT * entropy).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRAD_NORM)
                optimizer.step()
        if outcomes:
            print(f"{done:>9,} decisions: {np.mean([each.arrived / each.trains for each in outcomes]):.0%} arrived")

    @torch.no_grad()
    def policy(observations, masks):
        return agent(*(torch.as_tensor(each, device=device) for each in (observations, masks)))[0].argmax(dim=1)

    return policy


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--task", default="interlocked")
    parser.add_argument("--decisions", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="cpu")
    options = parser.parse_args()
    torch.set_num_threads(1)  # the networks are small, and the environment needs the other cores
    lab.score({"single-file PPO": train(**vars(options))}, task=options.task)
