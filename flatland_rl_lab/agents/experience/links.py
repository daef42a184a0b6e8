"""Following each train's own decisions through rows in which all trains' are mixed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Floats, kernel
from flatland_rl_lab.envs.batch.step import Step, Wholes
from flatland_rl_lab.teacher.demonstrations import LAST


class Links(NamedTuple):
    """What decisions have led to, one a row. Decisions are named by their ids, or in `among` by their rows."""

    decisions: Wholes
    rewards: NDArray[np.float64]
    durations: NDArray[np.integer]
    following: Wholes
    """The same train's next decision, or `LAST`."""

    @classmethod
    def of(cls, step: Step) -> "Links":
        feedback = step.feedback
        following = np.where(feedback.terminated | feedback.truncated, LAST, step.ids[feedback.envs])
        return cls(feedback.ids, feedback.rewards, feedback.durations, following)

    @classmethod
    def joined(cls, parts: Sequence["Links"]) -> "Links":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def some(self, rows: NDArray[Any]) -> "Links":
        return Links(*(column[rows] for column in self))

    def among(self, ids: Wholes) -> "Links":
        """In ascending order, and by their rows in ``ids``, which ascend and hold them all."""
        known = self.some(self.decisions != NONE)
        decisions, rewards, durations, following = known.some(np.argsort(known.decisions))
        following = np.where(following == LAST, LAST, np.searchsorted(ids, following))
        return Links(np.searchsorted(ids, decisions), rewards, durations, following)


@kernel
def estimate_advantages(
    values: Floats, closed: Wholes, following: Wholes, rewards: Any, discounts: Any, gae_lambda: float
) -> Floats:
    """Generalised advantage estimation along each train's own trajectory. A decision that is not closed gets 0.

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
