"""Small runs of all that users commonly run. Each leaves its compiled code in the cache."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from flatland.envs.rail_env_action import RailEnvActions

from flatland_rl_lab.envs.adapters.parallel import parallel_env
from flatland_rl_lab.envs.batch.env import batch_env
from flatland_rl_lab.envs.observations.tree import NEWEST_LAYOUT, TreeObservation
from flatland_rl_lab.envs.supply import SMALL_MAPS
from flatland_rl_lab.evaluation.episodes import PolicySpec, diagnose_episode, play_episode
from flatland_rl_lab.evaluation.policies.by_name import load_policy
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.planning.recovery import DeadlockWarning
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.planning.solvers.prioritized import PrioritizedSolver
from flatland_rl_lab.scenarios import Scenario

_RESERVING = "planned", "timed", "cpr"
_DECLARED = "free", "interlocked"
_OVERRULED_STEPS, _OVERRULED_SHARE = 100, 0.2


def _scenario(*, lines: bool) -> Scenario:
    """A few trains that often break down. With ``lines`` they have stops."""
    pool = replace(SMALL_MAPS, max_trains=8, malfunction_interval=100, timetabled=0, lines=float(lines))
    return replace(pool.on_network(0, np.random.default_rng(0)), max_steps=150)


def _step_environment(mask: str) -> None:
    """But for the batched one, all the environments run the same kernels, so one stands for the others."""
    env = parallel_env(_scenario(lines=True), mask=mask, observation=TreeObservation(layout=NEWEST_LAYOUT))
    env.reset(seed=0)
    while env.agents:
        env.step(dict.fromkeys(env.agents, 0))
    for observation in "tree", *["routes"] * (mask in _DECLARED):
        batch_env(_scenario(lines=False), 1, mask=mask, observation=observation).reset(seed=0)


def _play_policy(name: str, mask: str | None = None, **options: Any) -> None:
    for scenario in _scenario(lines=False), _scenario(lines=True):
        for engine in "flatland", "twin":
            diagnose_episode(PolicySpec(name, mask, options=options), scenario, seed=0, engine=engine)
        _overrule(load_policy(name, mask, **options), scenario)


def rehearse_policy(make_policy: Callable[[], Any]) -> None:
    """Play any policy on a stock ``RailEnv``: with stops and without, left alone and overruled."""
    for scenario in _scenario(lines=False), _scenario(lines=True):
        play_episode(PolicySpec("rehearsal", given=make_policy()), scenario, seed=0)
        _overrule(make_policy(), scenario)


def _overrule(policy: Any, scenario: Scenario) -> None:
    """Let the policy take over an episode after its first step, and replace some of its actions by random ones."""
    rail_env, rng = scenario.to_rail_env(0), np.random.default_rng(0)
    handles = rail_env.get_agent_handles()
    rail_env.step({})
    with warnings.catch_warnings(action="ignore", category=DeadlockWarning):
        while not rail_env.dones["__all__"] and rail_env._elapsed_steps < _OVERRULED_STEPS:
            actions = policy.act_many(handles, [rail_env])
            for handle in handles:
                if rng.random() < _OVERRULED_SHARE:
                    actions[handle] = RailEnvActions.from_value(int(rng.integers(1, 5)))
            rail_env.step(actions)


def _train_on_routes(task: str) -> None:
    from flatland_rl_lab.api.train import train  # torch takes seconds to import

    short, maps = {"envs": 2, "rollout": 64, "decisions": 256, "schedule": 256}, _scenario(lines=False)
    agents: list[dict[str, Any]] = [{"name": "ippo", "network": each} for each in ("concatenated", "transformer")]
    agents += [{"name": "ippo"}, {"name": "ippo", "cooperation": 0.5}, {"name": "dqn", "warmup": 64}]
    for agent in agents:
        with TemporaryDirectory() as out:
            train(task=task, maps=maps, agent=short | agent, validation={"maps": 1, "times": 1}, workers=1, out=out)


def _solve() -> None:
    PrioritizedSolver(order="conflicts").solve(_scenario(lines=False))
    for solver in SOLVERS.values():
        solver().solve(_scenario(lines=False), iterations=20)
        if "score" in solver.handles:
            solver().solve(_scenario(lines=True), iterations=20)


def _train(task: str) -> None:
    """The DQN, with its teacher and with either kind of replay memory."""
    from flatland_rl_lab.api.train import train  # torch takes seconds to import

    maps = [_scenario(lines=False), _scenario(lines=True)]
    for prioritized in False, True:
        agent = {"name": "dqn", "envs": 2, "rollout": 32, "warmup": 64, "decisions": 192, "schedule": 192}
        parts = {"imitation": {"pretraining": 1, "labelled_episodes": 2}, "replay": {"prioritized": prioritized}}
        with TemporaryDirectory() as out:
            train(
                maps=maps,
                task=task,
                agent=agent | parts,
                teacher={"name": "planner", "episodes": 2, "iterations": 10},
                validation={"maps": 2, "times": 1},
                workers=1,
                out=out,
            )


REHEARSALS: dict[str, list[Callable[[], None]]] = {
    "environments": [partial(_step_environment, mask) for mask in MASKS],
    "policies": [
        partial(_play_policy, "planner", iterations=20),
        partial(_play_policy, "cpr", order=["free_path"]),  # the one criterion that is compiled
        *(partial(_play_policy, name, mask) for name in ("dqn", "threshold", "greedy") for mask in _RESERVING),
        *(partial(_play_policy, name, mask) for name in ("dqn", "threshold") for mask in _DECLARED),
        *(partial(_play_policy, "teacher", mask, iterations=20) for mask in (*_DECLARED, "none")),
    ],
    "solvers": [_solve],
    "training": [
        *(partial(_train, mask) for mask in _RESERVING),
        *(partial(_train_on_routes, task) for task in _DECLARED),
    ],
    "maps": [],  # a released name; those maps now come with the package
}
