"""One update of PPO on the trains' own trajectories, in plain torch.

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

from flatland_rl_lab._jit import NONE, Flags, Floats
from flatland_rl_lab.agents.acting.devices import pieces, seeded, upload
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.network.inputs import run
from flatland_rl_lab.agents.updates.loss import Loss, checked
from flatland_rl_lab.agents.updates.optimizer import TorchOptimizer

MOST_GRADIENT = 1.0


class Closed(NamedTuple):
    """Decisions whose train has since been asked again, or has ended. Each array has a row for each."""

    observations: Array
    memories: Array
    """Those that the network had when it acted."""
    episodes: Floats
    """How the whole episode stood, for a critic that sees it."""
    allowed: Flags
    actions: NDArray[np.int64]
    log_probabilities: Floats
    """Of the actions, when they were chosen."""
    advantages: Floats
    """Scaled to mean 0 and deviation 1."""
    returns: Floats
    following: NDArray[np.int64]
    """The row of the same train's next decision, or `NONE` if that is not among these."""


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
    sequence_length: int = 1
    """The most decisions of a train through which a memory's gradient flows."""

    def __call__(self, closed: Closed, weights: LossWeights, learning_rate: float, seed: int) -> dict[str, float]:
        """Some passes over the decisions, in shuffled batches. No gradient step waits for the device."""
        network, optimizer = self.network.train(), self.optimizer.at_rate(learning_rate)
        device, results = next(network.parameters()).device, []
        with seeded(seed, device):
            drawn = list(batches(sequences(closed.following, self.sequence_length), self.epochs, self.batch_size))
            order, *columns = upload(device, np.concatenate([each.rows for each in drawn]), *closed[2:-1])
            columns = [*(torch.as_tensor(column).to(device) for column in closed[:2]), *columns]
            for rows, (_, sizes) in zip(pieces(order, [len(each.rows) for each in drawn]), drawn, strict=True):
                batch = self._batch([column.index_select(0, rows) for column in columns], sizes, weights)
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

    def _batch(self, columns: list[Tensor], sizes: list[int], weights: LossWeights) -> IppoBatch:
        observations, memories, episodes, masks, *past = columns
        parts = []
        for seen in pieces(observations, sizes):  # each sequence begins with the memory that it had when it acted
            part, memories = run(self.network, seen, memories[: len(seen)])
            parts.append(part)
        outputs = torch.cat(parts)
        log_probabilities = outputs.masked_fill(~masks, -1e9).log_softmax(dim=1)
        if self.critic is None:
            values = (outputs * masks).sum(dim=1) / masks.sum(dim=1)
        else:
            values = self.critic(observations, episodes)
        actions, chosen, advantages, returns = past
        return IppoBatch(
            observations, masks, actions, chosen, advantages, returns, log_probabilities, values, self.network, *weights
        )


class Minibatch(NamedTuple):
    rows: NDArray[np.int64]
    """The first decision of each sequence, then the second of each that has one, and so on. The longest come first."""
    sizes: list[int]
    """How many first decisions there are, how many second ones, and so on."""


def sequences(following: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    """Each train's decisions, cut into sequences of at most ``length``. A row has one, filled up with `NONE`."""
    if length == 1:
        return np.arange(len(following))[:, None]
    starts, after, parts = np.setdiff1d(np.arange(len(following)), following), np.append(following, NONE), []
    while len(starts):
        columns = [starts]
        for _ in range(length):
            columns.append(after[columns[-1]])
        parts.append(np.column_stack(columns[:-1]))
        starts = columns[-1][columns[-1] != NONE]
    return np.concatenate(parts)


def batches(table: NDArray[np.int64], epochs: int, batch_size: int) -> Iterator[Minibatch]:
    """Whole `sequences` with about ``batch_size`` decisions together, by torch's random numbers."""
    lengths = (table != NONE).sum(axis=1)
    for _ in range(epochs):
        for drawn in np.array_split(
            torch.randperm(len(table)).numpy(), np.clip(lengths.sum() // batch_size, 1, len(table))
        ):
            by_place = table[drawn[np.argsort(-lengths[drawn], kind="stable")]].T
            is_real = by_place != NONE
            yield Minibatch(by_place[is_real], [size for size in is_real.sum(axis=1).tolist() if size])
