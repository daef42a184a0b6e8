"""The two halves of training: the learner's updates, and collecting."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from flatland_rl_lab.agents.acting import snapshot
from flatland_rl_lab.agents.checkpoint import shipped_checkpoint
from flatland_rl_lab.agents.dqn import DqnConfig, DqnLearner
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.sb3 import sb3_env
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.benchmark.contest import Result, UnavailableError
from flatland_rl_lab.masks import DEFAULT_MASK
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.workers import LocalExecutor, Workers, available_cores

_ROLLOUTS = 3
"""That fill each side's replay memory before it is timed."""
_ROLLOUTS_IN_A_TURN = 8
_UPDATES = 50


def learner_updates(scenario: Scenario, seconds: float) -> Result:
    """Drawing a batch, the loss, the backward pass and Adam, on decisions made in the scenario."""
    learner = _learner(scenario, Workers())
    _collect(learner, _ROLLOUTS)
    config = learner.config

    class SameNetwork(BaseFeaturesExtractor):
        def __init__(self, space: Any) -> None:
            super().__init__(space, learner.task.setup.actions)
            self.network = config.network.build(learner.task.setup)

        def forward(self, observations: torch.Tensor) -> torch.Tensor:
            return self.network(observations)

    stock = DQN(
        "MlpPolicy",
        sb3_env(scenario, config.envs),
        buffer_size=learner.replay.added,
        learning_starts=2 * learner.replay.added,
        policy_kwargs={"features_extractor_class": SameNetwork, "net_arch": []},
        seed=0,
        device="cpu",
    )
    for network in (stock.q_net, stock.q_net_target):
        network.q_net = torch.nn.Sequential()  # SB3 would add a layer
    stock.learn(learner.replay.added)

    def update_ours() -> int:
        return len([learner.update(labelled_share=0) for _ in range(_UPDATES)])

    def update_stock() -> int:
        stock.train(_UPDATES, config.batch_size)
        return _UPDATES

    ours, theirs = _rates_in_turns([update_ours, update_stock], 2 * seconds)
    return Result(ours, theirs, "updates/s", ours / theirs)


def two_workers(scenario: Scenario, seconds: float) -> Result:
    """Collecting as in training, up to the rows in the replay memory. ``stock`` is our own with one worker."""
    if available_cores() < 2:
        raise UnavailableError("it needs two cores")
    with LocalExecutor().start(2) as workers:
        learners = _learner(scenario, Workers()), _learner(scenario, workers)  # they make the very same decisions
        one, two = _rates_in_turns(
            [partial(_collect, learner, _ROLLOUTS_IN_A_TURN if seconds else 1) for learner in learners], 4 * seconds
        )
    return Result(two, one, "decisions/s", two / one)


def _rates_in_turns(sides: Sequence[Callable[[], int]], seconds: float) -> list[float]:
    """Like `rate` for each side. They take turns, so that a change in the machine's speed meets all."""
    for work in sides:
        work()
    done, spent = np.zeros((2, len(sides)))
    while not done.all() or spent.min() < seconds:
        for side, work in enumerate(sides):
            started = perf_counter()
            done[side] += work()
            spent[side] += perf_counter() - started
    return (done / spent).tolist()


@dataclass(frozen=True)
class _Always:
    """Like a `MapPool`, it is quick to send to a worker with each rollout."""

    pickled: bytes

    def __call__(self, _: np.random.Generator) -> Scenario:
        return _unpickled(self.pickled)


_unpickled = lru_cache(1)(pickle.loads)


def _learner(scenario: Scenario, workers: Workers) -> DqnLearner:
    """With the shipped weights, which keep the traffic moving."""
    maps: Any = _Always(pickle.dumps(scenario))
    config = replace(DqnConfig(), start_from=str(shipped_checkpoint(DEFAULT_MASK)))
    return config.learner(Task(Setup(), maps, 0, torch.device("cpu"), workers=workers))


def _collect(learner: DqnLearner, rollouts: int) -> int:
    """As in training, one rollout is sent out before the last is brought in."""
    config, collectors = learner.config, learner.collectors
    for _ in range(rollouts):
        collectors.send_out(snapshot(learner.network), config.final_epsilon, config.rollout)
        if collectors.under_way > 1:
            collectors.bring_in(learner.replay)
    collectors.bring_in(learner.replay)
    return rollouts * config.rollout * config.envs
