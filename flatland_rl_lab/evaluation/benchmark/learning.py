"""The two halves of training: the learner's updates, and collecting."""

from functools import partial
from time import perf_counter
from typing import Any

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from flatland_rl_lab.agents.acting.choosers import EpsilonGreedy
from flatland_rl_lab.agents.acting.networks import snapshot
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.agents.learners.dqn import DqnConfig, DqnLearner
from flatland_rl_lab.agents.learners.ippo import IppoConfig, IppoLearner
from flatland_rl_lab.agents.training import Learner, Task
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig
from flatland_rl_lab.envs.adapters.sb3 import sb3_env
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.evaluation.benchmark.stock import stock_episode
from flatland_rl_lab.evaluation.benchmark.timing import Measurement, UnavailableError, rate, rates
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.tasks.guessing import ENV_MASK
from flatland_rl_lab.workers import LocalExecutor, Workers, available_cores

_ROLLOUTS = 3
"""That fill each side's replay memory before it is timed."""
_ROLLOUTS_IN_A_TURN = 8
_UPDATES = 50


def training_loop(scenario: Scenario, seconds: float, mask: str = ENV_MASK) -> Measurement:
    """Collecting as training does, on one core: the shipped network chooses, trains break down, and rows are stored.

    The stock side is a ``RailEnv`` step with a tree for every train. Both are timed over whole episodes.
    """
    stock, learner = stock_episode(scenario), _learner(scenario, Workers(), mask)
    config, collectors = learner.config, learner.collectors
    _collect(learner, 1)
    steps, episodes, started = collectors.steps, 0, perf_counter()
    while episodes < 3 * config.envs or perf_counter() - started < seconds:
        collectors.submit(EpsilonGreedy(snapshot(learner.network), config.final_epsilon), config.rollout)
        experience = collectors.gather()
        experience.store_in(learner.replay)
        episodes += len(experience.finished)
    ours = (collectors.steps - steps) / (perf_counter() - started)
    stock_seconds = stock.step_seconds + stock.tree_seconds
    return Measurement(ours, 1 / stock_seconds, "steps/s", ours * stock_seconds)


def whole_loop(scenario: Scenario, seconds: float, task: str) -> Measurement:
    """IPPO on one core, from its shipped weights: collecting and updating. The stock side is as in `training_loop`."""
    stock, learner = stock_episode(scenario), _of_task(IppoConfig, task, scenario, Workers())
    assert isinstance(learner, IppoLearner)

    def learn() -> int:
        steps = learner.collectors.steps
        _learn(learner, _ROLLOUTS_IN_A_TURN if seconds else 1)
        return learner.collectors.steps - steps

    ours, stock_seconds = rate(learn, seconds), stock.step_seconds + stock.tree_seconds
    return Measurement(ours, 1 / stock_seconds, "steps/s", ours * stock_seconds)


def ippo_decisions(scenario: Scenario, seconds: float) -> Measurement:
    """Collecting and updating with two workers: IPPO on ``free``. ``stock`` is our own DQN on ``planned``."""
    if available_cores() < 2:
        raise UnavailableError("it needs two cores")
    speeds = []
    for agent, task in (IppoConfig, "free"), (DqnConfig, "planned"):
        with LocalExecutor().start(2) as workers:
            learner = _of_task(agent, task, scenario, workers)
            speeds.append(rate(partial(_learn, learner, _ROLLOUTS_IN_A_TURN if seconds else 1), 2 * seconds))
    return Measurement(speeds[0], speeds[1], "decisions/s", speeds[0] / speeds[1])


def learner_updates(scenario: Scenario, seconds: float) -> Measurement:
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
        sb3_env(scenario, config.envs, mask=ENV_MASK, observation=learner.task.setup.observation),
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

    ours, theirs = rates([update_ours, update_stock], 2 * seconds)
    return Measurement(ours, theirs, "updates/s", ours / theirs)


def two_workers(scenario: Scenario, seconds: float) -> Measurement:
    """Collecting as in training, up to the rows in the replay memory. ``stock`` is our own with one worker."""
    if available_cores() < 2:
        raise UnavailableError("it needs two cores")
    with LocalExecutor().start(2) as workers:
        learners = _learner(scenario, Workers()), _learner(scenario, workers)  # they make the very same decisions
        rollouts = _ROLLOUTS_IN_A_TURN if seconds else 1
        one, two = rates([partial(_collect, learner, rollouts) for learner in learners], 4 * seconds)
    return Measurement(two, one, "decisions/s", two / one)


def _learner(scenario: Scenario, workers: Workers, mask: str = ENV_MASK) -> DqnLearner:
    """With the shipped weights, which keep the traffic moving."""
    path = shipped_checkpoint(mask)
    task = Task(load_checkpoint(path).setup, Listed([scenario]), 0, torch.device("cpu"), workers=workers)
    return DqnConfig(start_from=str(path)).learner(task)


def _of_task(agent: type[DqnConfig | IppoConfig], name: str, scenario: Scenario, workers: Workers) -> Learner:
    """With the task's settings and the shipped weights, as late in a run: at full traffic, and exploring little."""
    path = shipped_checkpoint(name, agent.name)
    late = {"curriculum": 0.0, "schedule": 1, "start_from": str(path), "network": load_checkpoint(path).network_config}
    if agent is IppoConfig:  # as its shipped weights were trained
        late |= {"rollout": 512, "epochs": 1, "batch_size": 1024}
    recipe = load_task(name).agents[agent.name]
    settings = {key: value for key, value in recipe.items() if not isinstance(value, dict)}
    settings["optimizer"] = OptimizerConfig(**recipe.get("optimizer", {}))
    task = Task(Setup.of(task=name), Listed([scenario]), 0, torch.device("cpu"), workers=workers)
    return agent(**settings | late).learner(task)


def _learn(learner: Learner, rollouts: int) -> int:
    before = learner.decisions
    for _ in range(rollouts):
        learner.learn(learner.decisions + 1)
    return learner.decisions - before


def _collect(learner: DqnLearner, rollouts: int) -> int:
    """As in training, one rollout is submitted before the last is gathered."""
    config, collectors = learner.config, learner.collectors
    for _ in range(rollouts):
        collectors.submit(EpsilonGreedy(snapshot(learner.network), config.final_epsilon), config.rollout)
        if collectors.under_way > 1:
            collectors.gather().store_in(learner.replay)
    collectors.gather().store_in(learner.replay)
    return rollouts * config.rollout * config.envs
