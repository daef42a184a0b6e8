"""``lab.batch_env``"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from flatland_rl_lab.envs.adapters.factory import source_and_setup
from flatland_rl_lab.envs.batch.batched import Batched
from flatland_rl_lab.envs.batch.lockstep import MOST_THREADS
from flatland_rl_lab.envs.batch.step import Step
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Scenarios, with_fewer_trains
from flatland_rl_lab.errors import LabError, check_count, check_range
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource
from flatland_rl_lab.workers import available_cores

MOST_ENVS = 16_384


def batch_env(
    scenario: Scenarios = None,
    num_envs: int = 32,
    *,
    workers: int | None = None,
    neighbours: int = 0,
    global_features: bool = False,
    **settings: Any,
) -> "BatchEnv":
    """Many episodes side by side. Each one's next decision is a row, and each train gets its own reward.

    Args:
        scenario: As for `env`. By default the task's maps.
        workers: The threads that step the episodes; by default one for each core. Results do not depend on it.
        neighbours: The columns of `Step.neighbours`. Only the masks ``free`` and ``interlocked`` find any.
        global_features: Whether to fill `Step.global_features`, for a critic that sees more than a train does.
        **settings: ``task`` and the fields of `Setup`.
    """
    source, setup = source_and_setup(scenario, settings)
    return BatchEnv(source, setup, num_envs, workers, neighbours, global_features)


class BatchEnv:
    """What `batch_env` returns.

    Within an episode trains are asked one at a time, as in `env`, since each mask depends on the last action.
    An episode that ends starts again by itself, with the next scenario.
    """

    def __init__(
        self,
        source: ScenarioSource,
        setup: Setup,
        num_envs: int,
        workers: int | None = None,
        neighbours: int = 0,
        global_features: bool = False,
        *,
        flat: bool = False,
    ) -> None:
        check_count("num_envs", num_envs, 1, MOST_ENVS)
        check_count("neighbours", neighbours, 0, 64)
        if workers is not None:
            check_count("workers", workers, 1, 1024)
        self.num_envs, self.setup, self._flat = int(num_envs), setup, flat
        self.single_observation_space: Box = setup.observation.space()
        """That of one row."""
        self.single_action_space = Discrete(setup.actions)
        self.traffic = 1.0
        """For a curriculum: the share of its trains that each episode gets when it begins."""
        self._source, self._workers = source, min(workers or available_cores(), MOST_THREADS)
        self._rngs: list[np.random.Generator] = []
        self._batch = Batched(setup, self.num_envs, self._draw, self._workers, neighbours, global_features)

    def reset(self, seed: int | Sequence[int] | None = None) -> Step:
        """Begin all episodes anew. Decisions that have had no feedback get none.

        Env ``i`` plays the episodes of `env` after ``reset(seed + i)``. A list gives each env its own seed.
        """
        if seed is not None or not self._rngs:
            self._rngs = list(map(np.random.default_rng, self._seeds(seed)))
        if isinstance(self._source, MapPool) and self.num_envs >= self._source.networks:
            self._source.prepare(self._workers)
        self._batch.clear()
        for env in range(self.num_envs):
            self._batch.start(env, *self._draw(env))
        return self._expanded(self._batch.ask())

    def step(self, actions: ArrayLike) -> Step:
        """Take one action for each row of the last step. A masked one is replaced by a safe one."""
        return self._expanded(self._batch.step(actions))

    def close(self) -> None:
        """There is nothing to release: the threads belong to the process."""

    def _seeds(self, seed: int | Sequence[int] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        seeds: list[Any] = list(seed) if isinstance(seed, Sequence | np.ndarray) else [seed]
        for each in seeds:
            check_count("seed", each, 0)
        if np.ndim(seed) and len(seeds) != self.num_envs:
            raise LabError(f"seed must be one number, or one for each of the {self.num_envs} envs, not {len(seeds)}")
        return seeds if np.ndim(seed) else [int(seeds[0]) + env for env in range(self.num_envs)]

    def _draw(self, env: int) -> tuple[Scenario, int]:
        check_range("traffic", self.traffic, 1e-9, 1)
        rng = self._rngs[env]
        return with_traffic(self._source(rng), self.traffic, rng), int(rng.integers(2**63))

    def _expanded(self, step: Step) -> Step:
        return step if self._flat else step._replace(observations=self.setup.observation.expand(step.observations))


def with_traffic(scenario: Scenario, share: float, rng: np.random.Generator) -> Scenario:
    return with_fewer_trains(scenario, math.ceil(share * len(scenario.trains)), rng)
