"""One update of PPO on the trains' own chains, in plain torch.

One network is both actor and critic. A softmax ignores the common level of its logits, so that level is free to be the
value: it is the mean of the allowed outputs. So any network that gives a number for each action will do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.updates.loss import Loss, checked
from flatland_rl_lab.compiled import Flags, Floats

_MOST_GRADIENT = 1.0


class Closed(NamedTuple):
    """Decisions whose train has since been asked again, or has ended. Each array has a row for each."""

    observations: Floats
    allowed: Flags
    actions: NDArray[np.int64]
    log_probabilities: Floats
    """Of the actions, when they were chosen."""
    values: Floats
    """Likewise."""
    advantages: Floats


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
        """The mean squared error."""
        return (batch.values - batch.returns).square().mean()

    def __call__(self, batch: IppoBatch) -> Tensor:
        """Those two, less a bonus for entropy."""
        critic = batch.value_weight * self.value_loss(batch)
        return self.policy_loss(batch) + critic - batch.entropy_weight * batch.entropy


def update(
    network: nn.Module,
    loss_of: Callable[[IppoBatch], Tensor],
    optimizer: torch.optim.Optimizer,
    closed: Closed,
    *,
    epochs: int,
    batch_size: int,
    weights: tuple[float, float, float],
    seed: int,
) -> dict[str, float]:
    """Some passes over the decisions, in shuffled batches. ``weights`` are the last three fields of `IppoBatch`."""
    device = next(network.parameters()).device
    observations, masks, actions, chosen, old_values, advantages = (
        torch.from_numpy(each).to(device) for each in closed
    )
    returns = old_values + advantages
    unexplained = advantages.var(correction=0) / (returns.var(correction=0) + 1e-12)
    advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
    losses = []
    with seeded(seed, device):
        for _ in range(epochs):
            for rows in torch.randperm(len(actions)).tensor_split(max(len(actions) // batch_size, 1)):
                seen, allowed = observations[rows], masks[rows]
                outputs = network.train()(seen)
                log_probabilities = outputs.masked_fill(~allowed, -1e9).log_softmax(dim=1)
                values = (outputs * allowed).sum(dim=1) / allowed.sum(dim=1)
                past = actions[rows], chosen[rows], advantages[rows], returns[rows]
                batch = IppoBatch(seen, allowed, *past, log_probabilities, values, network, *weights)
                loss = checked(loss_of(batch))
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(network.parameters(), _MOST_GRADIENT)
                optimizer.step()
                losses.append(loss.detach().reshape(()))
    with torch.no_grad():
        return {
            "train/loss": torch.stack(losses).mean().item(),
            "train/entropy": batch.entropy.item(),
            "train/approx_kl": (batch.ratios - 1 - batch.ratios.log()).mean().item(),
            "train/explained_variance": 1 - unexplained.item(),
        }
