"""Filling a replay memory from episodes that are divided among collectors, in as many workers as there are."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from itertools import pairwise

import numpy as np

from flatland_rl_lab.agents.choosing import Chooser
from flatland_rl_lab.agents.replay import Replay
from flatland_rl_lab.agents.rollouts import Bookmark, Haul, Share, roll_out
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.outcome import Outcome


class Collectors:
    """The learner's side. Nothing else may add to the ring of its replay memory."""

    def __init__(self, task: Task, collectors: int, envs: int, rng: np.random.Generator) -> None:
        self._workers = task.workers
        bounds = [envs * number // collectors for number in range(collectors + 1)]
        self._shares = [Share(task.setup, task.maps, range(*pair), envs) for pair in pairwise(bounds)]
        self.bookmarks = [
            Bookmark(
                0,
                np.random.PCG64(rng.integers(2**63)).state,
                rng.integers(2**63, size=len(share.envs)).tolist(),
                [b""] * len(share.envs),
            )
            for share in self._shares
        ]
        """As of the last rollout brought in."""
        self._under_way: deque[list[Future[Haul]]] = deque()
        self._latest: list[Future[Haul] | None] = [None] * collectors

    @property
    def under_way(self) -> int:
        """The rollouts sent out and not yet brought in."""
        return len(self._under_way)

    def send_out(self, choose: Chooser, epsilon: float, rounds: int) -> None:
        """Each collector begins this rollout as soon as it has ended its last, without waiting for the others."""

        def job(place: int, before: Future[Haul] | None) -> Callable[[], Haul]:
            bookmark, stamp = (self.bookmarks[place], "") if before is None else before.result()[-2:]
            return partial(roll_out, self._shares[place], bookmark, stamp, choose, epsilon, rounds)

        futures = [self._workers.submit_later(partial(job, *each), each[0]) for each in enumerate(self._latest)]
        self._under_way.append(futures)
        self._latest = list(futures)

    def bring_in(self, replay: Replay) -> list[Outcome]:
        """Wait for the oldest rollout and store its decisions. Returns the episodes that have ended in it."""
        hauls = [future.result() for future in self._under_way.popleft()]
        decisions = (np.concatenate([haul[field] for haul in hauls], axis=1) for field in range(3))
        replay.open(*(array.reshape(-1, *array.shape[2:]) for array in decisions))
        for haul in hauls:
            replay.close(*haul.closed)
        self.bookmarks = [haul.bookmark for haul in hauls]
        return [outcome for haul in hauls for outcome in haul.finished]
