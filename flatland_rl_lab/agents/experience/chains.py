"""Each train's chain of decisions, for a learner that uses a decision once: as soon as its reward is known."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.updates.ippo import Closed
from flatland_rl_lab.compiled import NONE, Floats, Ints, kernel
from flatland_rl_lab.teacher.demonstrations import LAST

_COLUMNS = ("observations", "allowed", "actions", "notes")
_FADING = 30.0
"""A neighbour that is so many steps further apart counts e times less."""
NEIGHBOURS = 4
Wholes = NDArray[np.int64]


class Chains:
    """Keeps the latest decision of each train from one rollout to the next."""

    def __init__(self, critic: Callable[[Floats, Floats], Floats] | None = None, cooperation: float = 0.0) -> None:
        """``critic`` values observations with their episodes' features. Without one, the actor's values are used.

        ``cooperation`` is the weight of `neighbours_advantages` in a decision's own.
        """
        self.added, self._critic, self._cooperation = 0, critic, cooperation
        self._open: dict[str, NDArray[Any]] = {}
        """The columns of those decisions, with their ``serials`` in ascending order."""

    def close(self, experience: Experience, reward_scale: float, gamma: float, gae_lambda: float) -> Closed:
        """Add a rollout, and take out the decisions that it closes. The notes must be those of `SoftmaxSampling`."""
        rows = {name: experience.column(name) for name in _COLUMNS}
        rows["serials"] = self.added + np.arange(len(rows["actions"]), dtype=np.int64)
        self.added += len(rows["actions"])
        if self._cooperation:
            concerned = experience.column("concerned")
            rows["neighbours"], rows["apart"] = concerned["serial"].copy(), concerned["apart"].copy()
            rows["credit"] = np.zeros(len(concerned), np.float32)
        if self._open:
            rows = {name: np.concatenate([self._open[name], rows[name]]) for name in rows}

        outcomes = [np.concatenate(part) for part in zip(*(each.closed for each in experience.rollouts), strict=True)]
        serials, rewards, durations, following = (column[outcomes[0] != NONE] for column in outcomes)
        order = np.argsort(serials)
        closed = np.searchsorted(rows["serials"], serials[order])
        following = np.where(following == LAST, LAST, np.searchsorted(rows["serials"], following))[order]
        (log_probabilities, values), episodes = rows["notes"][:, :2].T.copy(), rows["notes"][:, 2:]
        if self._critic is not None:
            values = self._critic(rows["observations"], episodes)
        discounts = gamma ** durations[order].astype(np.float64)
        advantages = estimate_advantages(
            values, closed, following, reward_scale * rewards[order], discounts, gae_lambda
        )

        returns = values + advantages
        if self._cooperation:  # a decision that stays open keeps what its neighbours have earned so far
            rows["credit"] += neighbours_advantages(rows["serials"], rows["neighbours"], rows["apart"], advantages)
            advantages = advantages + np.float32(self._cooperation) * rows["credit"]

        is_open = np.ones(len(values), np.bool_)
        is_open[closed] = False
        self._open = {name: column[is_open] for name, column in rows.items()}
        advantages, returns = advantages[closed], returns[closed]
        if len(closed):
            advantages = (advantages - advantages.mean()) / (advantages.std() + np.float32(1e-8))
        columns = rows["observations"], episodes, rows["allowed"], rows["actions"], log_probabilities
        return Closed._make([*(column.take(closed, axis=0) for column in columns), advantages, returns])

    def state(self) -> dict[str, Any]:
        return {"added": self.added, "open": {name: torch.from_numpy(column) for name, column in self._open.items()}}

    def restore(self, state: dict[str, Any]) -> None:
        self.added = int(state["added"])
        self._open = {name: column.numpy() for name, column in state["open"].items()}


@kernel
def estimate_advantages(
    values: Floats, closed: Wholes, following: Wholes, rewards: Any, discounts: Any, gae_lambda: float
) -> Floats:
    """Generalised advantage estimation along each train's own chain. A decision that is not closed gets 0.

    Args:
        values: One for each decision.
        closed: Rows of ``values``, in ascending order. The other arrays have an entry for each of these.
        following: The row of the same train's next decision, or `LAST`.
    """
    advantages = np.zeros(len(values), np.float32)
    for place in range(len(closed) - 1, -1, -1):
        row, after = closed[place], following[place]
        future = 0.0 if after == LAST else values[after] + gae_lambda * advantages[after]
        advantages[row] = rewards[place] + discounts[place] * future - values[row]
    return advantages


@kernel
def neighbours_advantages(serials: Wholes, neighbours: Wholes, apart: Ints, advantages: Floats) -> Floats:
    """For each decision, how much better than expected its neighbours fared, the nearest counting most.

    A neighbour's advantage is that of the decision that it had made last, and so spans the time of this one.

    Args:
        serials: Of the decisions, in ascending order. The other arrays have a row for each.
        neighbours: The serial numbers of those decisions of its neighbours. One that is not listed counts as 0.
    """
    sums = np.zeros(len(serials), np.float32)
    for row in range(len(serials)):
        for place, serial in enumerate(neighbours[row]):
            other = row if serial == NONE else np.searchsorted(serials[:row], serial)
            if other < row and serials[other] == serial:
                sums[row] += math.exp(-apart[row, place] / _FADING) * advantages[other]
    return sums
