"""Filling a replay memory from episodes that are divided among collectors, in as many workers as there are."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.agents.acting.choosers import Chooser
from flatland_rl_lab.agents.experience.replay import Replay
from flatland_rl_lab.agents.experience.rollouts import CollectorState, Rollout, Shard, roll_out
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.outcome import Outcome


class Experience(NamedTuple):
    """One rollout of every collector."""

    rollouts: list[Rollout]

    @property
    def finished(self) -> list[tuple[Outcome, float]]:
        """The episodes that have ended, each with its return."""
        return [episode for rollout in self.rollouts for episode in rollout.finished]

    def store_in(self, replay: Replay) -> None:
        """Open a row for each decision, then close the rows whose reward and next decision have become known."""
        parts = zip(*((each.observations, each.allowed, each.actions) for each in self.rollouts), strict=True)
        by_round_and_episode = (np.concatenate(part, axis=1) for part in parts)
        replay.open(*(array.reshape(-1, *array.shape[2:]) for array in by_round_and_episode))
        for rollout in self.rollouts:
            replay.close(*rollout.closed)


class Collectors:
    """The learner's side. Nothing else may add to the ring of its replay memory."""

    def __init__(self, task: Task, collectors: int, envs: int, rng: np.random.Generator) -> None:
        self._workers = task.workers
        bounds = [envs * number // collectors for number in range(collectors + 1)]
        self._shards = [Shard(task.setup, task.maps, range(*pair), envs) for pair in pairwise(bounds)]
        self.states = [_first_state(len(shard.envs), rng) for shard in self._shards]
        """As of the last rollout gathered."""
        self.steps = 0
        """Flatland steps played since this object was made."""
        self._under_way: deque[list[Future[Rollout]]] = deque()
        self._latest: list[Future[Rollout] | None] = [None] * collectors

    @property
    def under_way(self) -> int:
        """The rollouts submitted and not yet gathered."""
        return len(self._under_way)

    def submit(self, choose: Chooser, epsilon: float, rounds: int) -> None:
        """Each collector begins this rollout as soon as it has ended its last, without waiting for the others."""

        def job(place: int, before: Future[Rollout] | None) -> Callable[[], Rollout]:
            last = None if before is None else before.result()
            state, stamp = (self.states[place], "") if last is None else (last.state, last.stamp)
            return partial(roll_out, self._shards[place], state, stamp, choose, epsilon, rounds)

        futures = [self._workers.submit_later(partial(job, *each), each[0]) for each in enumerate(self._latest)]
        self._under_way.append(futures)
        self._latest = list(futures)

    def gather(self) -> Experience:
        """Wait for the oldest rollout that was submitted."""
        rollouts = [future.result() for future in self._under_way.popleft()]
        self.steps += sum(rollout.steps for rollout in rollouts)
        self.states = [rollout.state for rollout in rollouts]
        return Experience(rollouts)


def _first_state(envs: int, rng: np.random.Generator) -> CollectorState:
    generator = np.random.PCG64(rng.integers(2**63))
    return CollectorState(0, generator.state, seeds=rng.integers(2**63, size=envs).tolist(), actions=[b""] * envs)
