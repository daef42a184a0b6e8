"""What playing many episodes at once gains: the batched environment, and scoring a torch network."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np

from flatland_rl_lab.envs.adapters.aec import env
from flatland_rl_lab.envs.batch.env import batch_env
from flatland_rl_lab.envs.rules import any_allowed
from flatland_rl_lab.evaluation.benchmark.timing import Measurement, UnavailableError
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_in_batches
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.workers import Workers, available_cores

_TASK = "free"
_ENVS, _STEPS_IN_A_TURN = 64, 20
_SCORED_EPISODES = 40


class Batch:
    """Random allowed actions in `batch_env`."""

    def __init__(self, scenario: Scenario, envs: int, workers: int) -> None:
        self._envs, self._rng = batch_env(scenario, envs, task=_TASK, workers=workers), np.random.default_rng(0)
        self._step, self.episodes = self._envs.reset(seed=0), 0

    def __call__(self) -> int:
        for _ in range(_STEPS_IN_A_TURN):
            self._step = self._envs.step(any_allowed(self._rng, self._step.masks))
            self.episodes += len(self._step.outcomes)
        return _STEPS_IN_A_TURN * self._envs.num_envs


class OneByOne:
    """The same in `env`. The random numbers are drawn ahead, so that it is not charged for them."""

    def __init__(self, scenario: Scenario) -> None:
        self._env, self._draws = env(scenario, task=_TASK), np.random.default_rng(0).random((1000, 3))
        self._env.reset(seed=0)

    def __call__(self) -> int:
        decisions = 0
        for draws in self._draws:
            if not self._env.agents:
                self._env.reset()
            seen, _, terminated, truncated, _ = self._env.last()
            self._env.step(None if terminated or truncated else int((draws * seen["action_mask"]).argmax()))
            decisions += not (terminated or truncated)
        return decisions


def batch_decisions(scenario: Scenario, seconds: float) -> Measurement:
    """`batch_env` on one core. ``stock`` is our own `env`."""
    envs = _ENVS if seconds else 2
    return _side_by_side(Batch(scenario, envs, workers=1), OneByOne(scenario), envs)


def batch_two_cores(scenario: Scenario, seconds: float) -> Measurement:
    """``stock`` is our own with one worker, which makes the very same decisions."""
    if available_cores() < 2:
        raise UnavailableError("it needs two cores")
    envs = _ENVS if seconds else 16
    return _side_by_side(Batch(scenario, envs, workers=2), Batch(scenario, envs, workers=1), envs)


def torch_scoring(scenario: Scenario, seconds: float) -> Measurement:
    """Episodes as scoring plays them, with the shipped DQN run by torch. ``stock`` is the compiled network."""
    scenarios, times = [scenario] * (_SCORED_EPISODES if seconds else 2), []
    for accelerate in False, True:
        spec = PolicySpec("dqn", options={"accelerate": accelerate}, task="interlocked")
        at_once = spec.load(seed=0).episodes_at_once
        list(play_in_batches(spec, [replace(scenario, trains=scenario.trains[:4])], 1, Workers()))  # to load the code
        started = perf_counter()
        list(play_in_batches(spec, scenarios, at_once, Workers()))
        times.append((perf_counter() - started) / len(scenarios))
    return Measurement(times[0], times[1], "s/episode", times[1] / times[0])


def _side_by_side(ours: Batch, other: Callable[[], int], episodes: int) -> Measurement:
    """In turns, until ours has ended so many episodes. So every stage of an episode counts, and so do the restarts."""
    sides: list[Callable[[], int]] = [ours, other]
    done, spent = np.zeros((2, 2))
    for work in sides:
        work()  # it may compile
    while ours.episodes < episodes or not done.all():
        for side, work in enumerate(sides):
            started = perf_counter()
            done[side] += work()
            spent[side] += perf_counter() - started
    speed, other_speed = (done / spent).tolist()
    return Measurement(speed, other_speed, "decisions/s", speed / other_speed)
