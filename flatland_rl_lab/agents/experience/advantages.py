"""IPPO's rollout buffer. It uses a decision once: as soon as its reward is known."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from flatland_rl_lab._jit import NONE, Floats, Ints, kernel
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.experience.arrays import concatenate, take
from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.experience.links import estimate_advantages
from flatland_rl_lab.agents.updates.ippo import Closed
from flatland_rl_lab.envs.batch.step import Wholes

_COLUMNS = ("observations", "memories", "allowed", "actions", "extras")
_SAVED_EXTRAS = "notes"
"""That column's name in a checkpoint."""
_FADING = 30.0
"""A neighbour that is so many steps further apart counts e times less."""
NEIGHBOURS = 4


class AdvantageEstimator:
    """Keeps the latest decision of each train from one rollout to the next. Observations stay where they were made."""

    def __init__(self, critic: Callable[[Array, Floats], Floats] | None = None, cooperation: float = 0.0) -> None:
        """``critic`` values observations with their global features. Without one, the actor's values are used.

        ``cooperation`` is the weight of `neighbours_advantages` in a decision's own.
        """
        self.added, self._critic, self._cooperation = 0, critic, cooperation
        self._open: dict[str, Array] = {}
        """The columns of those decisions, with their ids in ascending order as ``serials``."""

    def close(self, experience: Experience, reward_scale: float, gamma: float, gae_lambda: float) -> Closed:
        """Add a rollout, and take out the decisions that it closes. The extras must be those of `SoftmaxSampling`."""
        rows = self._with_open(experience)
        closed, rewards, durations, following = experience.links.among(rows["serials"])
        (log_probabilities, values), episodes = rows["extras"][:, :2].T.copy(), rows["extras"][:, 2:]
        if self._critic is not None:
            values = self._critic(rows["observations"], episodes)
        discounts = gamma ** durations.astype(np.float64)
        advantages = estimate_advantages(values, closed, following, reward_scale * rewards, discounts, gae_lambda)

        returns = values + advantages
        if self._cooperation:  # a decision that stays open keeps what its neighbours have earned so far
            rows["credit"] += neighbours_advantages(rows["serials"], rows["neighbours"], rows["apart"], advantages)
            advantages = advantages + np.float32(self._cooperation) * rows["credit"]

        places = np.full(len(values), NONE)
        places[closed] = np.arange(len(closed))
        still_open = np.flatnonzero(places == NONE)
        self._open = {name: take(column, still_open) for name, column in rows.items()}
        advantages, returns = advantages[closed], returns[closed]
        if len(closed):
            advantages = (advantages - advantages.mean()) / (advantages.std() + np.float32(1e-8))
        columns = rows["observations"], rows["memories"], episodes, rows["allowed"], rows["actions"], log_probabilities
        following = np.where(following < 0, NONE, places[following.clip(0)])
        return Closed._make([*(take(column, closed) for column in columns), advantages, returns, following])

    def state(self) -> dict[str, Any]:
        columns = {name: torch.as_tensor(column) for name, column in self._open.items()}
        return {"added": self.added, "open": _renamed(columns, "extras", _SAVED_EXTRAS)}

    def restore(self, state: dict[str, Any]) -> None:
        self.added = int(state["added"])
        self._open = {name: column.numpy() for name, column in _renamed(state["open"], _SAVED_EXTRAS, "extras").items()}
        if self._open:  # a run of an earlier release has no memories
            self._open.setdefault("memories", self._open["observations"][:, :0])

    def _with_open(self, experience: Experience) -> dict[str, Array]:
        rows = {name: experience.column(name) for name in _COLUMNS}
        rows["serials"] = self.added + np.arange(len(rows["actions"]), dtype=np.int64)
        self.added += len(rows["actions"])
        if self._cooperation:
            neighbours = experience.column("neighbours")
            rows["neighbours"], rows["apart"] = neighbours["id"].copy(), neighbours["apart"].copy()
            rows["credit"] = np.zeros(len(neighbours), np.float32)
        return {name: concatenate([self._open[name], rows[name]]) for name in rows} if self._open else rows


def _renamed(columns: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if name == old else name: column for name, column in columns.items()}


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
