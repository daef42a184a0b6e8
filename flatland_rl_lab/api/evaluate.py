"""``lab.evaluate``"""

from collections.abc import Iterable
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pandas import DataFrame

from flatland_rl_lab._io.interrupts import ctrl_c_as_interrupt
from flatland_rl_lab._plugins.registry import pinning
from flatland_rl_lab.api.runner.evaluation import run_evaluation
from flatland_rl_lab.api.runner.locks import releasing_locks
from flatland_rl_lab.api.settings.arguments import GIVEN, as_request
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import as_scenarios, as_source
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.evaluation.policies.function import as_policy
from flatland_rl_lab.evaluation.policies.imported import given_policy
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.masks import Mask

_DRAWN_CASES, _DRAWING_SEED = 20, 2


def evaluate(
    policy: Any = None, cases: Any = None, seeds: int | Iterable[int] | None = None, **settings: Any
) -> DataFrame:
    """Score a policy on a stock ``RailEnv``, with the defaults, the folder and the report of ``flatland-lab evaluate``.

    Args:
        policy: A name as for `load_policy`, by default ``dqn``; a `Run`, or the path of a checkpoint or a run folder;
            an object or a class with ``act_many``, which ``observation`` feeds (by default ``FullEnvObservation``);
            or a function, as for `as_policy` and with its settings. The last two play in this process, unless
            ``workers`` is given. A class is built anew for each episode.
        cases: A suite's name, a file, a folder, a scenario, a ``RailEnv``, or a list or an iterator of those; or a
            `MapPool` or another function of a generator, from which the same twenty are always drawn.
            By default ``round2``.
        seeds: Malfunction seeds. Each case is played once with each; by default with 0.
        **settings: Whatever else the command takes, such as ``task``, ``checkpoint``, ``mask``, ``rewards``,
            ``engine``, ``baselines``, ``replays``, ``workers``, ``out`` and ``resume``.

    Returns:
        The rows of ``results.csv``: one for each case and seed. ``table.attrs["folder"]`` names the folder, which also
            has the report and the baselines' rows.
    """
    objects = _policy_objects(policy, settings)
    if callable(cases):
        source, rng = as_source(cases), np.random.default_rng(_DRAWING_SEED)
        cases = [source(rng) for _ in range(_DRAWN_CASES)]
    if isinstance(cases, str | PathLike):
        settings["cases"] = cases
    elif cases is not None:
        settings["cases"], objects["cases"] = GIVEN, as_scenarios(cases)
    if seeds is not None:
        settings["seeds"] = list(seeds) if isinstance(seeds, Iterable) else seeds
    with ctrl_c_as_interrupt(), releasing_locks(), pinning():
        folder, results = run_evaluation(as_request("evaluate", settings, objects))
    table = DataFrame(results, columns=EpisodeResult._fields)
    table.attrs["folder"] = str(folder)
    return table


def _policy_objects(policy: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Put the policy into the settings, and return the objects that they stand for."""
    if hasattr(policy, "act_many"):
        builders = [key for key in ("observation", "obs_builder") if hasattr(settings.get(key), "get_many")]
        policy = given_policy("policy", policy, settings.pop(builders[0]) if builders else None)
    elif callable(policy):
        of_setup = {each.name: settings.pop(each.name) for each in fields(Setup) if each.name in settings}
        settings["rewards"] = of_setup.get("rewards")
        policy = as_policy(policy, task=settings.get("task"), **of_setup)
    if "observation" in settings:
        raise LabError(
            "observation is for a function, or as a stock builder for a policy object; others have their own"
        )
    objects: dict[str, Any] = {"mask": settings["mask"]} if isinstance(settings.get("mask"), Mask) else {}
    if hasattr(policy, "act_many"):
        settings["policy"], objects["policy"] = GIVEN, policy
    elif hasattr(policy, "checkpoint"):
        settings["checkpoint"] = policy.checkpoint
    elif isinstance(policy, PathLike) or (isinstance(policy, str) and _is_path(policy)):
        settings["checkpoint"] = policy
    elif isinstance(policy, str):
        settings["policy"] = policy
    elif policy is not None:
        raise LabError(f"policy must be a name, a Run, a function or an object with act_many, not {policy!r}")
    return objects


def _is_path(policy: str) -> bool:
    return "/" in policy or policy.endswith(".pt") or (policy not in POLICIES and Path(policy, "best.pt").is_file())
