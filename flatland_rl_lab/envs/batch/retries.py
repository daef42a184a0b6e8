"""Playing hard scenarios again, so that a learner sees more of its rare failures."""

from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from flatland_rl_lab.envs.outcome import Outcome

T = TypeVar("T")

_HARD = 0.8
"""An episode was hard if a smaller share of its trains arrived."""
_KEPT = 128


class HardEpisodes(Generic[T]):
    """The latest of them, each as whatever starts it again."""

    def __init__(self, kept: Iterable[T] = ()) -> None:
        self.kept = deque(kept, _KEPT)

    def retry_after(self, last: T, outcome: Outcome, share: float, rng: np.random.Generator) -> T | None:
        """Take note of how an episode ended. With the probability ``share``, returns a hard one to play next."""
        if outcome.arrived < _HARD * outcome.trains and last not in self.kept:
            self.kept.append(last)
        return self.kept[rng.integers(len(self.kept))] if self.kept and rng.random() < share else None
