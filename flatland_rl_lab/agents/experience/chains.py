"""Each train's chain of decisions, for a learner that uses a decision once: as soon as its reward is known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from flatland_rl_lab.agents.experience.collectors import Experience
from flatland_rl_lab.agents.updates.ippo import Closed
from flatland_rl_lab.compiled import NONE, Floats, kernel
from flatland_rl_lab.teacher.demonstrations import LAST

_COLUMNS = ("observations", "allowed", "actions", "notes")
Wholes = NDArray[np.int64]


class Chains:
    """Keeps the latest decision of each train from one rollout to the next."""

    def __init__(self, critic: Callable[[Floats, Floats], Floats] | None = None) -> None:
        """``critic`` values observations with their episodes' features. Without one, the actor's values are used."""
        self.added, self._critic = 0, critic
        self._open: dict[str, NDArray[Any]] = {}
        """The columns of those decisions, with their ``serials`` in ascending order."""

    def close(self, experience: Experience, reward_scale: float, gamma: float, gae_lambda: float) -> Closed:
        """Add a rollout, and take out the decisions that it closes. The notes must be those of `SoftmaxSampling`."""
        rows = {name: experience.column(name) for name in _COLUMNS}
        rows["serials"] = self.added + np.arange(len(rows["actions"]), dtype=np.int64)
        self.added += len(rows["actions"])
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

        is_open = np.ones(len(values), np.bool_)
        is_open[closed] = False
        self._open = {name: column[is_open] for name, column in rows.items()}
        advantages, returns = advantages[closed], (values + advantages)[closed]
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
