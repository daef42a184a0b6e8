"""A learner of your own in ``lab.train``, which gives it validation, checkpoints, TensorBoard and resuming.

    flatland-lab train task=interlocked agent=custom agent.name=examples.own_agent.Sarsa +agent.temperature=0.1

It is expected SARSA: Q-learning with no replay memory, of the values of the softmax policy that it acts by.
"""

from dataclasses import dataclass, field

import numpy as np
import torch

import flatland_rl_lab as lab
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import AgentConfig, Learner


@dataclass(frozen=True)
class Sarsa(AgentConfig):
    """The fields are its settings."""

    decisions: int = 1_000_000
    envs: int = 32
    rollout: int = 16
    learning_rate: float = 1e-3
    temperature: float = 0.05
    action_gap: float = 0.9
    network: NetworkConfig = field(default_factory=NetworkConfig)

    def learner(self, task):
        self.network.check_trainable()
        return SarsaLearner(self, task)


class SarsaLearner(Learner):
    def __init__(self, config, task):
        self.config, self.task, self.total, self.decisions = config, task, config.decisions, 0
        self.network = task.build(config.network)
        self.optimizer = torch.optim.Adam(self.network.parameters(), config.learning_rate)

    def prepare(self):
        """After a resume, the episodes begin anew."""
        self.rng = np.random.default_rng([self.task.seed, self.decisions])
        self.envs, self.trajectories = self.task.batch_env(self.config.envs), lab.Trajectories()
        self.step = self.envs.reset(seed=int(self.rng.integers(2**31)))

    def learn(self, until):
        metrics = {}
        while self.decisions < until:
            for _ in range(self.config.rollout):
                self.act()
            self.decisions += self.config.rollout * self.config.envs
            if len((batch := self.trajectories.transitions())["actions"]):
                metrics["train/loss"] = self.update(batch)
        return metrics

    @torch.no_grad()
    def act(self):
        seen, masks = (torch.as_tensor(each).to(self.task.device) for each in (self.step.observations, self.step.masks))
        noise = torch.as_tensor(self.config.temperature * self.rng.gumbel(size=masks.shape)).to(seen)
        actions = (self.network(seen) + noise).masked_fill(~masks, -torch.inf).argmax(dim=1)
        self.trajectories.add(self.step, observations=seen, masks=masks, actions=actions)
        self.step = self.envs.step(actions)

    def update(self, batch):
        q_values = self.network(batch["observations"])
        taken = q_values.gather(1, batch["actions"][:, None])[:, 0]
        with torch.no_grad():
            following = self.value(self.network(batch["next_observations"]), batch["next_masks"])
            gap = self.value(q_values, batch["masks"]) - taken  # widened, since a short wait changes a value by little
            targets = batch["rewards"] + ~batch["dones"] * following - self.config.action_gap * gap
        loss = torch.nn.functional.huber_loss(taken, targets)
        self.optimizer.param_groups[0]["lr"] = self.config.learning_rate * max(1 - self.decisions / self.total, 0.05)
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        return loss.item()

    def value(self, q_values, masks):
        policy = (q_values / self.config.temperature).masked_fill(~masks, -torch.inf).softmax(dim=1)
        return (policy * q_values).sum(dim=1)

    def state(self):
        return {"decisions": self.decisions, "optimizer": self.optimizer.state_dict()}

    def restore(self, state):
        self.decisions = state["decisions"]
        self.optimizer.load_state_dict(state["optimizer"])


if __name__ == "__main__":
    lab.train(task="interlocked", agent=Sarsa(decisions=4096), experiment="smoke", workers=1)
