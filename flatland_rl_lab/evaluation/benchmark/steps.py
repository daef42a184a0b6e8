"""The benchmarks in Flatland steps a second, over whole episodes of `greedy`."""

from collections.abc import Callable, Iterator

import numpy as np

from flatland_rl_lab._jit import Batch, Floats
from flatland_rl_lab.envs.adapters import parallel
from flatland_rl_lab.envs.adapters.multi_agent import AgentObservation
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.benchmark.stock import TREE_DEPTH, StockEpisode, stock_episode
from flatland_rl_lab.evaluation.benchmark.timing import Measurement, rate
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.railway import LEFT, RIGHT, build_railway
from flatland_rl_lab.sim.step import Simulation, new_simulation, step_many
from flatland_rl_lab.tasks.guessing import ENV_MASK

ENVS = 32
"""Episodes played side by side, as in training."""
TREE = TreeObservation(TREE_DEPTH)

_COLUMNS = np.arange(TREE.stored_length, dtype=np.float32).view(TREE.fields)[0]
_LEFT_JOURNEY, _RIGHT_JOURNEY = _COLUMNS["branches"]["offer"]["journey"].astype(int).tolist()


def step(scenario: Scenario, seconds: float) -> Measurement:
    stock = stock_episode(scenario)
    return _race(lambda: _steps(play_bare(stock)), stock.step_seconds, seconds)


def training_env(scenario: Scenario, seconds: float) -> Measurement:
    stock = stock_episode(scenario)
    return _race(lambda: _steps(play_training(stock.scenario)), stock.step_seconds + stock.tree_seconds, seconds)


def parallel_env(scenario: Scenario, seconds: float) -> Measurement:
    stock = stock_episode(scenario)
    env = parallel.parallel_env(stock.scenario, mask=ENV_MASK, observation=TREE)
    return _race(lambda: play_parallel(env), stock.step_seconds + stock.tree_seconds, seconds)


def equal_work(scenario: Scenario, seconds: float) -> Measurement:
    stock = stock_episode(scenario)
    return _race(lambda: sum(1 for _ in all_trees(stock.scenario)), stock.step_seconds + stock.tree_seconds, seconds)


def play_bare(stock: StockEpisode) -> list[Simulation]:
    """Replay the actions of the stock episode."""
    rail = build_railway(stock.scenario)
    simulations = Batch(new_simulation(rail, stock.scenario.malfunctions, seed) for seed in range(ENVS))
    for actions in stock.actions:
        step_many(simulations.compiled, np.tile(actions, (ENVS, 1)))
    return simulations.items


def play_training(scenario: Scenario) -> list[Simulation]:
    """All that collecting experience does, but for the network: resets, masks, observations and rewards."""
    dispatch = Dispatch(Setup(observation=TREE))
    for env in range(ENVS):
        dispatch.start(env, scenario, seed=env)
    while len((pending := dispatch.ask()).trains):
        dispatch.observe(pending)
        dispatch.collect_rewards()
        dispatch.act(pending, greedy(dispatch, pending))
    return [episode.simulation for episode in dispatch.episodes]


def play_parallel(env: parallel.ParallelDispatchEnv) -> int:
    """Play an episode with an action for every live train, chosen from what the API returns. Returns its steps."""
    observations, infos = env.reset(seed=0)
    while env.agents:
        actions = {agent: _go(observations[agent]) if infos[agent]["action_required"] else STOP for agent in env.agents}
        observations, *_, infos = env.step(actions)
    return env.elapsed_steps


def all_trees(scenario: Scenario) -> Iterator[Floats]:
    """After each step of one episode, the observations of all trains: waiting, running and arrived."""
    dispatch = Dispatch(Setup(observation=TREE))
    clock = dispatch.start(0, scenario, seed=0).simulation.state.clock
    trains = np.arange(len(scenario.trains), dtype=np.int32)
    pending = dispatch.ask(steps=0)
    everybody = pending._replace(envs=np.zeros_like(trains), trains=trains)
    while not clock["over"][0]:
        while len(pending.trains):
            dispatch.act(pending, greedy(dispatch, pending))
            pending = dispatch.ask(steps=0)
        pending = dispatch.ask(steps=1)
        yield dispatch.observe(everybody)


def _go(observation: AgentObservation) -> int:
    """Go by the allowed branch with the shorter journey on offer."""
    features, (left, right, _) = observation["observation"], observation["action_mask"].tolist()
    return RIGHT if not left or (right and features[_RIGHT_JOURNEY] < features[_LEFT_JOURNEY]) else LEFT


def _steps(simulations: list[Simulation]) -> int:
    return sum(int(simulation.state.clock["now"][0]) for simulation in simulations)


def _race(play: Callable[[], int], stock_seconds: float, seconds: float) -> Measurement:
    ours = rate(play, seconds)
    return Measurement(ours, 1 / stock_seconds, "steps/s", ours * stock_seconds)
