"""One update of the DQN, from a sample of the replay memory to the optimiser's step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from flatland_rl_lab._jit import Floats
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.experience.replay import Sample
from flatland_rl_lab.agents.updates.loss import Loss, checked
from flatland_rl_lab.agents.updates.optimizer import TorchOptimizer
from flatland_rl_lab.errors import LabError


@dataclass(frozen=True)
class DqnBatch:
    """What a loss of ``agent=dqn`` is given. Each tensor has a row for each transition."""

    observations: Tensor
    """What the train saw when it was asked."""
    masks: Tensor
    """True for each action that was allowed."""
    actions: Tensor
    """The action taken."""
    rewards: Tensor
    """The discounted sum over the train's next ``agent.n_step`` decisions, times ``agent.reward_scale``."""
    discounts: Tensor
    """For the value of the next observation: gamma to the power of the Flatland steps until it, or 0 at the end."""
    next_observations: Tensor
    """What it saw after those decisions. Where ``discounts`` is 0, this is an earlier observation, to be ignored."""
    next_masks: Tensor
    """The mask of that observation. It always allows some action."""
    labels: Tensor
    """The teacher's action, or -1 if it gave none."""
    weights: Tensor
    """The importance weights of prioritized replay; otherwise 1."""
    q_values: Tensor
    """``network(observations)``, by row and action. It alone has a gradient. No Q-values here are masked."""
    next_q_values: Tensor
    """``network(next_observations)``"""
    target_q_values: Tensor
    """``target_network(observations)``"""
    next_target_q_values: Tensor
    """``target_network(next_observations)``"""
    network: nn.Module
    """In training mode, for a loss that needs more passes."""
    target_network: nn.Module
    """A copy of the network that is renewed every ``agent.target_period`` updates."""
    action_gap: float
    """``agent.action_gap``"""
    margin: float
    """``agent.imitation.margin``"""
    margin_weight: float
    """The present weight of the imitation loss."""
    huber_delta: float = 1.0
    """``agent.huber_delta``"""

    @property
    def taken_q_values(self) -> Tensor:
        """The Q-value of the action taken."""
        return _pick(self.q_values, self.actions)


class DqnLoss(Loss):
    """The default loss of ``agent=dqn``. Override any of its three parts, or ``__call__``."""

    def __call__(self, batch: DqnBatch) -> Tensor:
        """The mean of the weighted TD loss and the imitation loss."""
        td_target, unit = _one_per_row("td_target", self.td_target(batch), batch), batch.huber_delta
        td_loss = unit**2 * _one_per_row("td_loss", self.td_loss(batch.taken_q_values / unit, td_target / unit), batch)
        return (batch.weights * td_loss + batch.margin_weight * self.imitation_loss(batch)).mean()

    def td_target(self, batch: DqnBatch) -> Tensor:
        """One number for each row: the target of double Q-learning, less the gap term of advantage learning."""
        # The online network picks the best allowed next action, and the target network values it.
        next_actions = _allowed(batch.next_q_values, batch.next_masks).argmax(dim=1)
        td_target = batch.rewards + batch.discounts * _pick(batch.next_target_q_values, next_actions)
        # A short wait changes a value by less than the network's error. This widens the gap between the best action
        # and the others, and leaves the best policy as it is.
        gap = _allowed(batch.target_q_values, batch.masks).amax(dim=1) - _pick(batch.target_q_values, batch.actions)
        return td_target - batch.action_gap * gap

    def td_loss(self, q_values: Tensor, td_target: Tensor) -> Tensor:
        """The Huber loss of each row. Both are in units of ``agent.huber_delta``."""
        return functional.huber_loss(q_values, td_target, reduction="none")

    def imitation_loss(self, batch: DqnBatch) -> Tensor:
        """For each row, what the teacher's action lacks to lead every other allowed one by the margin."""
        labels = batch.labels.clamp(min=0)
        is_other = torch.arange(batch.q_values.shape[1], device=labels.device) != labels[:, None]
        handicapped = batch.q_values + batch.margin * is_other
        rival = _pick(handicapped, _allowed(handicapped.detach(), batch.masks).argmax(dim=1))
        return (rival - _pick(batch.q_values, labels)) * (batch.labels >= 0)


class LossWeights(NamedTuple):
    reward_scale: float
    action_gap: float
    margin: float
    margin_weight: float
    huber_delta: float = 1.0


class UpdateResult(NamedTuple):
    loss: float
    q_value: float
    td_errors: Floats
    """The new priorities, for prioritized replay."""


@dataclass
class TorchUpdate:
    network: nn.Module
    target_network: nn.Module
    loss: Callable[[DqnBatch], Tensor]
    optimizer: TorchOptimizer

    def __call__(self, sample: Sample, weights: LossWeights, learning_rate: float, seed: int) -> UpdateResult:
        """It waits for the device twice: to send the sample, and to fetch the results."""
        device = next(self.network.parameters()).device
        seen, allowed, column = sample.on(device)
        observations, next_observations, masks, next_masks = seen[0], seen[1], allowed[0], allowed[1]
        with seeded(seed, device):  # for dropout
            with torch.no_grad():
                next_q_values = self.network.eval()(next_observations)
                target_q_values = self.target_network(observations)
                next_target_q_values = self.target_network(next_observations)
            batch = DqnBatch(
                observations=observations,
                masks=masks,
                actions=column["action"],
                rewards=column["rewards"] * weights.reward_scale,
                discounts=column["discount"],
                next_observations=next_observations,
                next_masks=next_masks,
                labels=column["label"],
                weights=column["weight"],
                q_values=self.network.train()(observations),
                next_q_values=next_q_values,
                target_q_values=target_q_values,
                next_target_q_values=next_target_q_values,
                network=self.network,
                target_network=self.target_network,
                action_gap=weights.action_gap,
                margin=weights.margin,
                margin_weight=weights.margin_weight,
                huber_delta=weights.huber_delta,
            )
            loss = checked(self.loss(batch))
            with torch.no_grad():
                taken = batch.taken_q_values
                td_errors = taken - (self.loss if isinstance(self.loss, DqnLoss) else DqnLoss()).td_target(batch)

            optimizer = self.optimizer.at_rate(learning_rate)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        results = (
            torch.cat([loss.detach().reshape(1).float(), taken.mean().reshape(1), td_errors.float()]).cpu().numpy()
        )
        return UpdateResult(float(results[0]), float(results[1]), results[2:])


def _one_per_row(part: str, values: Tensor, batch: DqnBatch) -> Tensor:
    """Any other shape would be broadcast, and train on nonsense."""
    if values.shape not in (batch.actions.shape, ()):
        raise LabError(f"agent.loss: {part} must give one number for each row, not the shape {tuple(values.shape)}")
    return values


def _allowed(q_values: Tensor, masks: Tensor) -> Tensor:
    return q_values.masked_fill(~masks, -torch.inf)


def _pick(q_values: Tensor, actions: Tensor) -> Tensor:
    return q_values.gather(1, actions[:, None])[:, 0]
