"""Train and evaluate train dispatchers for the Flatland railway simulator.

The manual's API reference lists what is stable. Names are imported on first use, because Numba, Flatland and torch
are slow to.
"""

# ruff: noqa: F401 (type checkers and the manual read the imports below)
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from flatland_rl_lab.agents.experience.sb3_buffer import sb3_per_train
    from flatland_rl_lab.agents.experience.trajectories import Trajectories
    from flatland_rl_lab.api.demonstrations import demonstrations
    from flatland_rl_lab.api.evaluate import evaluate
    from flatland_rl_lab.api.run import Run
    from flatland_rl_lab.api.score import score
    from flatland_rl_lab.api.train import train
    from flatland_rl_lab.envs.adapters.aec import env
    from flatland_rl_lab.envs.adapters.parallel import parallel_env
    from flatland_rl_lab.envs.adapters.sb3 import sb3_env
    from flatland_rl_lab.envs.batch.env import batch_env
    from flatland_rl_lab.errors import LabError
    from flatland_rl_lab.evaluation.episodes import record_episode
    from flatland_rl_lab.evaluation.pictures.replay import save_replay
    from flatland_rl_lab.evaluation.policies.by_name import load_policy
    from flatland_rl_lab.evaluation.policies.function import as_policy
    from flatland_rl_lab.scenarios import MapPool, Scenario, Train, load_cases, load_scenario

_HOMES = {
    "train": "api.train",
    "evaluate": "api.evaluate",
    "score": "api.score",
    "demonstrations": "api.demonstrations",
    "Run": "api.run",
    "as_policy": "evaluation.policies.function",
    "env": "envs.adapters.aec",
    "parallel_env": "envs.adapters.parallel",
    "batch_env": "envs.batch.env",
    "Trajectories": "agents.experience.trajectories",
    "sb3_env": "envs.adapters.sb3",
    "sb3_per_train": "agents.experience.sb3_buffer",
    "LabError": "errors",
    "load_policy": "evaluation.policies.by_name",
    "record_episode": "evaluation.episodes",
    "save_replay": "evaluation.pictures.replay",
    **dict.fromkeys(["MapPool", "Scenario", "Train", "load_cases", "load_scenario"], "scenarios"),
}
__all__ = sorted(_HOMES)

_GYM = f"{__name__}.envs.adapters.single_agent"
gymnasium.register("FlatlandLab-v0", f"{_GYM}:FlatlandLabEnv", vector_entry_point=f"{_GYM}:FlatlandLabVectorEnv")
gymnasium.register("FlatlandLab-v1", f"{_GYM}:env_v1", vector_entry_point=f"{_GYM}:vector_env_v1")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
