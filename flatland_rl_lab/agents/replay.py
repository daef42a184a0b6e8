"""Replay memory for many trains whose decisions interleave.

A row is one decision. It is *open* until its train is next paid, which gives it a reward, a duration and a link to the
train's next row. So each observation is stored once, and n-step returns are read off the links when sampling.
The learner's own rows form a ring. Those that the teacher has labelled come after it, and are never overwritten.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from flatland_rl_lab.agents.sum_tree import draw_leaves, new_tree, priorities_of, set_priorities
from flatland_rl_lab.compiled import NONE, Flags, Floats, Records, kernel
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.teacher.demonstrations import DECISION, LAST, Demonstrations

Rows = NDArray[np.int64]

MAX_BYTES = 16 * 2**30
OPEN = -1
"""In place of a link: the next decision is still to come."""
_ACTION, _RETURN, _DISCOUNT, _WEIGHT, _LABEL, _SCALARS = range(6)


@dataclass(frozen=True)
class ReplayConfig:
    capacity: int = 200_000
    prioritized: bool = False
    priority_exponent: float = 0.6
    importance_exponent: float = 0.5

    def __post_init__(self) -> None:
        check_range("agent.replay.capacity", self.capacity, 1_000, 2**30)
        check_range("agent.replay.priority_exponent", self.priority_exponent, 0, 1)
        check_range("agent.replay.importance_exponent", self.importance_exponent, 0, 1)


class Sample(NamedTuple):
    observations: Tensor
    allowed: Tensor
    next_observations: Tensor
    """Up to n decisions later."""
    next_allowed: Tensor
    actions: Tensor
    returns: Tensor
    """The discounted rewards until then."""
    discounts: Tensor
    """For the value of the next observation; 0 where the train's episode has ended."""
    weights: Tensor
    labels: Tensor
    """The teacher's action, or `NONE`."""


class Replay:
    def __init__(self, config: ReplayConfig, features: int, actions: int) -> None:
        size = config.capacity * features * 4
        if size > MAX_BYTES:
            raise LabError(
                f"agent.replay.capacity={config.capacity} needs {size / 2**30:.0f} GB with this observation; "
                f"the limit is {MAX_BYTES // 2**30} GB"
            )
        self.config = config
        self.observations = np.zeros((config.capacity, features), np.float32)
        self.allowed = np.zeros((config.capacity, actions), np.bool_)
        self.decisions = np.zeros(config.capacity, DECISION)
        self.tree = new_tree(config.capacity)
        """Open rows have priority 0."""
        self.top_priority = 1.0
        self.added = self.kept = 0

    @property
    def ready(self) -> bool:
        return bool(self.tree[1] > 0)

    def open(self, observations: Floats, allowed: Flags, actions: NDArray[np.integer]) -> Rows:
        """Store decisions over the oldest. Returns their serial numbers, for `close`."""
        serials = np.arange(self.added, self.added + len(actions))
        self.added += len(actions)
        rows = serials % self.config.capacity
        self.observations[rows], self.allowed[rows] = observations, allowed
        self.decisions[rows] = (0, 0.0, 0, OPEN, NONE)
        self.decisions["action"][rows] = actions
        set_priorities(self.tree, rows, np.zeros(len(rows)))
        return serials

    def close(
        self, serials: Rows, rewards: NDArray[np.floating], durations: NDArray[np.integer], following: Rows
    ) -> None:
        """Give open rows their outcome. ``following`` is the serial number of the next decision, or `LAST`."""
        capacity = self.config.capacity
        kept = serials >= max(self.added - capacity, 0)
        rows, following = serials[kept] % capacity, following[kept]
        self.decisions["reward"][rows], self.decisions["duration"][rows] = rewards[kept], durations[kept]
        self.decisions["following"][rows] = np.where(following == LAST, LAST, following % capacity)
        set_priorities(self.tree, rows, np.full(len(rows), self.top_priority))

    def keep(self, demonstrations: Demonstrations) -> None:
        """Add rows after the ring."""
        first = self.config.capacity + self.kept
        end = first + len(demonstrations.decisions)
        if end > len(self.decisions):
            rows = self.config.capacity + 2 * (end - self.config.capacity)
            self.observations, self.allowed, self.decisions = (
                _grown(array, rows, min(self.added, self.config.capacity), slice(self.config.capacity, first))
                for array in (self.observations, self.allowed, self.decisions)
            )
        self.observations[first:end], self.allowed[first:end], self.decisions[first:end] = demonstrations[:3]
        self.decisions["following"][first:end] += first * (demonstrations.decisions["following"] != LAST)
        self.kept += end - first

    def draw(self, rng: np.random.Generator, own: int, labelled: int = 0) -> Rows:
        """Closed rows of the ring, by priority, and then kept rows, uniformly."""
        rows = draw_leaves(self.tree, rng.random(own))
        return (
            np.concatenate([rows, self.config.capacity + rng.integers(self.kept, size=labelled)]) if labelled else rows
        )

    def sample(self, rows: Rows, steps: int, gamma: float, device: torch.device) -> Sample:
        """The transitions that begin at ``rows``. They are packed into one array, which goes to the device whole."""
        features, actions = self.observations.shape[1], self.allowed.shape[1]
        packed = np.empty((len(rows), 2 * (features + actions) + _SCALARS), np.float32)
        _pack(self.observations, self.allowed, self.decisions, rows, steps, gamma, packed)
        if self.config.prioritized and (own := rows < self.config.capacity).any():
            weights = priorities_of(self.tree, rows[own]) ** -self.config.importance_exponent
            packed[own, _WEIGHT - _SCALARS] = weights / weights.mean()
        parts = torch.from_numpy(packed).to(device).split([features, actions, features, actions, _SCALARS], dim=1)
        action, returns, discounts, weight, label = parts[4].unbind(dim=1)
        return Sample(
            parts[0], parts[1] > 0, parts[2], parts[3] > 0, action.long(), returns, discounts, weight, label.long()
        )

    def reprioritize(self, rows: Rows, errors: Tensor) -> None:
        if self.config.prioritized:
            priorities = (
                errors.detach().abs().cpu().numpy().astype(np.float64) + 1e-3
            ) ** self.config.priority_exponent
            self.top_priority = max(self.top_priority, float(priorities.max()))
            own = rows < self.config.capacity
            set_priorities(self.tree, rows[own], priorities[own])


def _grown(array: NDArray[Any], rows: int, ring_rows: int, kept: slice) -> NDArray[Any]:
    """Only the rows in use are copied, so that the others still take no memory."""
    grown = np.zeros((rows, *array.shape[1:]), array.dtype)
    grown[:ring_rows], grown[kept] = array[:ring_rows], array[kept]
    return grown


@kernel
def _pack(
    observations: Floats, allowed: Flags, decisions: Records, rows: Rows, steps: int, gamma: float, packed: Floats
) -> None:
    features, actions = observations.shape[1], allowed.shape[1]
    for index, first in enumerate(rows):
        last, total, discount = first, 0.0, 1.0
        for _ in range(steps):
            decision = decisions[last]
            if decision.following == OPEN:
                break
            total += discount * decision.reward
            if decision.following == LAST:
                discount = 0.0
                break
            discount *= gamma**decision.duration
            last = decision.following

        for half, row in enumerate((first, last)):
            source, target = observations[row], packed[index, half * (features + actions) :]
            for feature in range(features):
                target[feature] = source[feature]
            for action in range(actions):
                target[features + action] = allowed[row, action]
        scalars = packed[index, -_SCALARS:]
        scalars[_ACTION], scalars[_LABEL] = decisions[first].action, decisions[first].label
        scalars[_RETURN], scalars[_DISCOUNT], scalars[_WEIGHT] = total, discount, 1.0
