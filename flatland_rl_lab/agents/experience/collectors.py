"""Filling a replay memory from episodes that are divided among collectors, in as many workers as there are."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.agents.acting.choosers import Actor
from flatland_rl_lab.agents.experience.replay import Replay
from flatland_rl_lab.agents.experience.rollouts import CollectorState, Rollout, Shard, roll_out
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.outcome import Outcome

_FIRST_TRAFFIC = 0.15


def traffic_at(progress: float, curriculum: float) -> float:
    """The share of its trains that an episode gets. It rises to 1 over the first share ``curriculum`` of a schedule."""
    return 1.0 if progress >= curriculum else _FIRST_TRAFFIC + (1 - _FIRST_TRAFFIC) * progress / curriculum


class Experience(NamedTuple):
    """One rollout of every collector."""

    rollouts: list[Rollout]

    @property
    def finished(self) -> list[tuple[Outcome, float]]:
        """The episodes that have ended, each with its return."""
        return [episode for rollout in self.rollouts for episode in rollout.finished]

    def column(self, name: str) -> NDArray[Any]:
        """A field of `Rollout` for all decisions, in the order of their serial numbers."""
        by_round_and_episode = np.concatenate([getattr(rollout, name) for rollout in self.rollouts], axis=1)
        return by_round_and_episode.reshape(-1, *by_round_and_episode.shape[2:])

    def store_in(self, replay: Replay) -> None:
        """Open a row for each decision, then close the rows whose reward and next decision have become known."""
        replay.open(*map(self.column, ("observations", "allowed", "actions")))
        for rollout in self.rollouts:
            replay.close(*rollout.closed)


class Collectors:
    """The learner's side. Nothing else may add to the ring of its replay memory."""

    def __init__(
        self,
        task: Task,
        collectors: int,
        envs: int,
        rng: np.random.Generator,
        traffic: float = 1.0,
        *,
        notes_episodes: bool = False,
        neighbours: int = 0,
    ) -> None:
        self._workers = task.workers
        bounds = [envs * number // collectors for number in range(collectors + 1)]
        self._shards = [
            Shard(task.setup, task.maps, range(*pair), envs, notes_episodes, neighbours) for pair in pairwise(bounds)
        ]
        self.states = [_first_state(len(shard.envs), rng, traffic) for shard in self._shards]
        """As of the last rollout gathered."""
        self.steps = 0
        """Flatland steps played since this object was made."""
        self._under_way: deque[list[Future[Rollout]]] = deque()
        self._latest: list[Future[Rollout] | None] = [None] * collectors

    @property
    def under_way(self) -> int:
        """The rollouts submitted and not yet gathered."""
        return len(self._under_way)

    def submit(self, act: Actor, rounds: int, traffic: float = 1.0) -> None:
        """Each collector begins this rollout as soon as it has ended its last, without waiting for the others.

        The episodes that begin in it get the share ``traffic`` of their trains.
        """

        def job(place: int, before: Future[Rollout] | None) -> Callable[[], Rollout]:
            last = None if before is None else before.result()
            state, stamp = (self.states[place], "") if last is None else (last.state, last.stamp)
            return partial(roll_out, self._shards[place], state, stamp, act, rounds, traffic)

        futures = [self._workers.submit_later(partial(job, *each), each[0]) for each in enumerate(self._latest)]
        self._under_way.append(futures)
        self._latest = list(futures)

    def gather(self) -> Experience:
        """Wait for the oldest rollout that was submitted."""
        rollouts = [future.result() for future in self._under_way.popleft()]
        self.steps += sum(rollout.steps for rollout in rollouts)
        self.states = [rollout.state for rollout in rollouts]
        return Experience(rollouts)


def _first_state(envs: int, rng: np.random.Generator, traffic: float) -> CollectorState:
    generator = np.random.PCG64(rng.integers(2**63))
    seeds = rng.integers(2**63, size=envs).tolist()
    return CollectorState(0, generator.state, seeds, actions=[b""] * envs, traffic=[traffic] * envs)
