"""One update of behaviour cloning."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.optim import Optimizer

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.experience.replay import Sample
from flatland_rl_lab.agents.updates.loss import Loss, checked


@dataclass(frozen=True)
class BcBatch:
    """What a loss of ``agent=bc`` is given. Each tensor has a row for each decision."""

    observations: Tensor
    masks: Tensor
    labels: Tensor
    """The teacher's action."""
    logits: Tensor
    """``network(observations)``, with minus infinity for each action that is masked."""
    network: nn.Module
    stop_share: float = 0.5
    """``agent.stop_share``"""


class BcLoss(Loss):
    """The default loss of ``agent=bc``."""

    def __call__(self, batch: BcBatch) -> Tensor:
        """The cross-entropy, in which the teacher's stops together have ``stop_share`` of the weight."""
        stops = (batch.labels == batch.logits.shape[1] - 1).float()
        weights = torch.where(stops > 0, batch.stop_share / stops.mean(), (1 - batch.stop_share) / (1 - stops.mean()))
        return (weights * functional.cross_entropy(batch.logits, batch.labels, reduction="none")).mean()


def update(
    network: nn.Module,
    loss_of: Callable[[BcBatch], Tensor],
    optimizer: Optimizer,
    sample: Sample,
    stop_share: float,
    seed: int,
) -> Tensor:
    """Returns the loss, and the share of the labels that the network matched."""
    device = next(network.parameters()).device
    seen, allowed, column = sample.on(device)
    observations, masks, labels = seen[0], allowed[0], column["label"]
    with seeded(seed, device):  # for dropout
        logits = network.train()(observations).masked_fill(~masks, -torch.inf)
        loss = checked(loss_of(BcBatch(observations, masks, labels, logits, network, stop_share)))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return torch.stack([loss.detach().reshape(()), (logits.argmax(dim=1) == labels).float().mean()])
