"""The learner's side of collecting. The episodes are divided among collectors, each of which can use a worker.

Where the network acts on a device, the collectors are threads of the learner's process. One then steps its episodes
while another waits for the device. With a part of the user's they take turns, since that may not be thread-safe.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch

from flatland_rl_lab.agents.acting.choosers import Actor
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.experience.arrays import concatenate
from flatland_rl_lab.agents.experience.links import Links
from flatland_rl_lab.agents.experience.replay import Replay
from flatland_rl_lab.agents.experience.rollouts import CollectorState, Rollout, Shard, forget_collectors, roll_out
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.observations import RoutesObservation, TokensObservation, TreeObservation
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rewards import REWARDS
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.workers import Workers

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

    @property
    def links(self) -> Links:
        return Links.joined([rollout.links for rollout in self.rollouts])

    def column(self, name: str) -> Array:
        """A field of `Decisions` for all of them, in the order of their ids."""
        joined = concatenate([getattr(rollout.decisions, name) for rollout in self.rollouts], axis=1)
        return joined.reshape(joined.shape[0] * joined.shape[1], *joined.shape[2:])

    def store_in(self, replay: Replay) -> None:
        """Open a row for each decision, then close the rows whose reward and next decision have become known."""
        replay.open(*map(self.column, ("observations", "allowed", "actions")))
        replay.close(*self.links)


class Collectors:
    """They number the decisions, so nothing else may add to the ring of the learner's replay memory."""

    def __init__(
        self,
        task: Task,
        collectors: int,
        envs: int,
        rng: np.random.Generator,
        traffic: float = 1.0,
        *,
        global_features: bool = False,
        neighbours: int = 0,
    ) -> None:
        self._workers = Workers() if task.acts_on_device else task.workers
        threads = task.threads if task.acts_on_device else 1
        self._threads = [ThreadPoolExecutor(1) for _ in range(collectors)] if threads > 1 and _is_built_in(task) else []
        options = global_features, neighbours, -(-threads // max(len(self._threads), 1))
        bounds = [envs * number // collectors for number in range(collectors + 1)]
        self._shards = [Shard(task.setup, task.maps, range(*pair), envs, *options) for pair in pairwise(bounds)]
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

        futures = [self._submit(partial(job, *each), each[0]) for each in enumerate(self._latest)]
        self._under_way.append(futures)
        self._latest = list(futures)

    def gather(self) -> Experience:
        """Wait for the oldest rollout that was submitted."""
        rollouts = [future.result() for future in self._under_way.popleft()]
        self.steps += sum(rollout.steps for rollout in rollouts)
        self.states = [rollout.state for rollout in rollouts]
        return Experience(rollouts)

    def close(self) -> None:
        """Stop the threads, and free the episodes that this process holds. `state` stays as it is."""
        for thread in self._threads:
            thread.shutdown(cancel_futures=True)
        forget_collectors()

    def state(self) -> list[dict[str, Any]]:
        return [
            each._asdict()
            | {"actions": list(map(list, each.actions))}
            | {"memories": None if each.memories is None else torch.as_tensor(each.memories)}
            for each in self.states
        ]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        """A run of an earlier release has no ``traffic`` or ``memories``."""
        self.states = [
            CollectorState(
                **{"traffic": [1.0] * len(each["seeds"])}
                | each
                | {"actions": list(map(bytes, each["actions"]))}
                | {"memories": None if each.get("memories") is None else each["memories"].numpy()}
            )
            for each in saved
        ]

    def _submit(self, make_job: Callable[[], Callable[[], Rollout]], place: int) -> Future[Rollout]:
        if self._threads:
            return self._threads[place].submit(lambda: make_job()())
        return self._workers.submit_later(make_job, place)


def _is_built_in(task: Task) -> bool:
    setup = task.setup
    return (
        isinstance(task.maps, MapPool | Listed)
        and type(setup.observation) in (RoutesObservation, TokensObservation, TreeObservation)
        and type(setup.mask) in MASKS.values()
        and type(setup.reward) in REWARDS.values()
    )


def _first_state(envs: int, rng: np.random.Generator, traffic: float) -> CollectorState:
    generator = np.random.PCG64(rng.integers(2**63))
    seeds = rng.integers(2**63, size=envs).tolist()
    return CollectorState(0, generator.state, seeds, actions=[b""] * envs, traffic=[traffic] * envs)
