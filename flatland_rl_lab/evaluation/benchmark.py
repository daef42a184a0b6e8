"""Speed beside stock flatland-rl, on one core, over whole episodes with the same traffic on both sides."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flatland.core.env_observation_builder import DummyObservationBuilder
from flatland.envs.observations import TreeObsForRailEnv
from flatland.envs.predictions import ShortestPathPredictorForRailEnv

from flatland_rl_lab.compiled import Batch
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies import load_policy
from flatland_rl_lab.scenarios import Malfunctions, Scenario
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.step import Actions, new_simulation, step_many

ENVS = 32
"""Episodes played side by side, as in training."""
STOCK_TREE_SAMPLES = 40
"""The stock tree observation is timed on this many steps, spread evenly; on all of them it would take minutes."""
PREDICTOR_DEPTH = 30
"""As far as our own observation foresees conflicts."""


class Measurement(NamedTuple):
    what: str
    case: str
    ours: float
    stock: float
    unit: str
    ratio: float


class _StockEpisode(NamedTuple):
    actions: Actions
    """By step and train."""
    step_seconds: float
    tree_seconds: float


def measure(scenario: Scenario, seconds: float) -> Iterator[Measurement]:
    # With no malfunctions, the actions recorded on the stock side make the same traffic on ours.
    scenario = replace(scenario, malfunctions=Malfunctions())
    stock = _play_stock(scenario)
    contests = {
        "step": (lambda: _bare_steps(scenario, stock.actions), stock.step_seconds),
        "training_env": (lambda: _training_steps(scenario), stock.step_seconds + stock.tree_seconds),
    }
    for what, (play, stock_seconds) in contests.items():
        ours = _steps_per_second(play, seconds)
        yield Measurement(what, scenario.name, ours, 1 / stock_seconds, "steps/s", ours * stock_seconds)


def _play_stock(scenario: Scenario) -> _StockEpisode:
    """Play `greedy` on a stock ``RailEnv``, and time its steps and its depth-2 tree observation, for one step each."""
    rail_env, policy = scenario.to_rail_env(0, DummyObservationBuilder()), load_policy("greedy")
    handles = rail_env.get_agent_handles()
    script, stepping = [], 0.0
    while not rail_env.dones["__all__"]:
        script.append(policy.act_many(handles, [rail_env]))
        started = time.perf_counter()
        rail_env.step(script[-1])
        stepping += time.perf_counter() - started

    tree = TreeObsForRailEnv(max_depth=2, predictor=ShortestPathPredictorForRailEnv(PREDICTOR_DEPTH))
    rail_env = scenario.to_rail_env(0, tree)  # its first observation fills Flatland's caches
    rail_env.obs_builder = DummyObservationBuilder()
    stride, observing = max(len(script) // STOCK_TREE_SAMPLES, 1), []
    for step, actions in enumerate(script):
        rail_env.step(actions)
        if step % stride == stride // 2:
            started = time.perf_counter()
            tree.get_many(handles)
            observing.append(time.perf_counter() - started)
    recorded = np.array([[actions[handle].value for handle in handles] for actions in script], np.int8)
    return _StockEpisode(recorded, stepping / len(script), float(np.mean(observing)))


def _steps_per_second(play: Callable[[], int], seconds: float) -> float:
    play()  # compiles
    steps, started = 0, time.perf_counter()
    while not steps or time.perf_counter() - started < seconds:
        steps += play()
    return steps / (time.perf_counter() - started)


def _bare_steps(scenario: Scenario, script: Actions) -> int:
    rail = build_railway(scenario)
    simulations = Batch(new_simulation(rail, scenario.malfunctions, seed) for seed in range(ENVS))
    for actions in script:
        step_many(simulations.compiled, np.tile(actions, (ENVS, 1)))
    return sum(int(simulation.state.clock["now"][0]) for simulation in simulations.items)


def _training_steps(scenario: Scenario) -> int:
    """All that collecting experience does, but for the network: resets, masks, observations and rewards."""
    dispatch = Dispatch(Setup())
    for env in range(ENVS):
        dispatch.start(env, scenario, seed=env)
    while len((questions := dispatch.ask()).trains):
        dispatch.observe(questions)
        dispatch.pay()
        dispatch.answer(questions, greedy(dispatch, questions))
    return sum(int(episode.simulation.state.clock["now"][0]) for episode in dispatch.episodes)
