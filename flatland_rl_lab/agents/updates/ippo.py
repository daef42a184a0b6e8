"""One update of PPO on the trains' own chains, in plain torch.

One network is both actor and critic. A softmax ignores the common level of its logits, so that level is free to be the
value: it is the mean of the allowed outputs. So any network that gives a number for each action will do.
With ``agent.critic=episode``, a second network gives the value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.updates.loss import Loss, checked
from flatland_rl_lab.agents.updates.optimizer import TorchOptimizer
from flatland_rl_lab.compiled import Flags, Floats

MOST_GRADIENT = 1.0


class Closed(NamedTuple):
    """Decisions whose train has since been asked again, or has ended. Each array has a row for each."""

    observations: Floats
    episodes: Floats
    """How the whole episode stood, for a critic that sees it."""
    allowed: Flags
    actions: NDArray[np.int64]
    log_probabilities: Floats
    """Of the actions, when they were chosen."""
    advantages: Floats
    """Scaled to mean 0 and deviation 1."""
    returns: Floats


class LossWeights(NamedTuple):
    clip: float
    value: float
    entropy: float


@dataclass(frozen=True)
class IppoBatch:
    """What a loss of ``agent=ippo`` is given. Each tensor has a row for each decision."""

    observations: Tensor
    masks: Tensor
    actions: Tensor
    old_log_probabilities: Tensor
    """Of the actions, when they were chosen."""
    advantages: Tensor
    """Scaled to mean 0 and deviation 1 over the rollout."""
    returns: Tensor
    log_probabilities: Tensor
    """Of every action under the present network; hugely negative where it is masked."""
    values: Tensor
    network: nn.Module
    clip: float
    value_weight: float
    entropy_weight: float

    @property
    def ratios(self) -> Tensor:
        """How many times likelier each action has become since it was chosen."""
        return (self.log_probabilities.gather(1, self.actions[:, None])[:, 0] - self.old_log_probabilities).exp()

    @property
    def entropy(self) -> Tensor:
        """The mean over the batch."""
        return -(self.log_probabilities.exp() * self.log_probabilities).sum(dim=1).mean()


class IppoLoss(Loss):
    """The default loss of ``agent=ippo``."""

    def policy_loss(self, batch: IppoBatch) -> Tensor:
        """PPO's clipped objective, negated."""
        ratios = batch.ratios
        clipped = ratios.clamp(1 - batch.clip, 1 + batch.clip)
        return -torch.minimum(ratios * batch.advantages, clipped * batch.advantages).mean()

    def value_loss(self, batch: IppoBatch) -> Tensor:
        """The mean squared error. A robust loss would make light of rare deadlocks."""
        return (batch.values - batch.returns).square().mean()

    def __call__(self, batch: IppoBatch) -> Tensor:
        """Those two, less a bonus for entropy."""
        critic = batch.value_weight * self.value_loss(batch)
        return self.policy_loss(batch) + critic - batch.entropy_weight * batch.entropy


@dataclass
class TorchUpdate:
    network: nn.Module
    critic: nn.Module | None
    loss: Callable[[IppoBatch], Tensor]
    optimizer: TorchOptimizer
    epochs: int
    batch_size: int

    def __call__(self, closed: Closed, weights: LossWeights, learning_rate: float, seed: int) -> dict[str, float]:
        """Some passes over the decisions, in shuffled batches."""
        network, optimizer = self.network.train(), self.optimizer.at_rate(learning_rate)
        device = next(network.parameters()).device
        columns, results = [torch.from_numpy(column).to(device) for column in closed], []
        with seeded(seed, device):
            for rows in batches(len(closed.actions), self.epochs, self.batch_size):
                taken = [column.index_select(0, rows.to(device)) for column in columns]
                observations, episodes, masks, actions, chosen, advantages, returns = taken
                outputs = network(observations)
                log_probabilities = outputs.masked_fill(~masks, -1e9).log_softmax(dim=1)
                if self.critic is None:
                    values = (outputs * masks).sum(dim=1) / masks.sum(dim=1)
                else:
                    values = self.critic(observations, episodes)
                past = actions, chosen, advantages, returns
                batch = IppoBatch(observations, masks, *past, log_probabilities, values, network, *weights)
                loss = checked(self.loss(batch))
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(network.parameters(), MOST_GRADIENT)
                optimizer.step()
                with torch.no_grad():
                    ratios = batch.ratios
                    results.append(torch.stack([loss.reshape(()), batch.entropy, (ratios - 1 - ratios.log()).mean()]))
        names = "train/loss", "train/entropy", "train/approx_kl"
        return dict(zip(names, torch.stack(results).mean(dim=0).tolist(), strict=True))


def batches(decisions: int, epochs: int, batch_size: int) -> Iterator[Tensor]:
    """The rows of each batch, by torch's random numbers."""
    for _ in range(epochs):
        yield from torch.randperm(decisions).tensor_split(max(decisions // batch_size, 1))
