"""``lab.evaluate``"""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from pandas import DataFrame

from flatland_rl_lab.api.runner.evaluation import run_evaluation
from flatland_rl_lab.api.runner.locks import releasing_locks
from flatland_rl_lab.api.settings.arguments import GIVEN, as_request
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.masks import Mask


def evaluate(
    policy: Any = None, cases: Any = None, seeds: int | Iterable[int] | None = None, **settings: Any
) -> DataFrame:
    """Score a policy on a stock ``RailEnv``, with the defaults, the folder and the report of ``flatland-lab evaluate``.

    Args:
        policy: A name as for `load_policy`, by default ``dqn``; a `Run`, or the path of a checkpoint or a run folder;
            or any ``RailEnvPolicy`` that takes ``FullEnvObservation``, such as one from `as_policy`. Such an object
            plays in this process, unless ``workers`` is given.
        cases: A suite's name, a file, a folder, a scenario, a ``RailEnv``, or a list of those. By default ``round2``.
        seeds: Malfunction seeds. Each case is played once with each; by default with 0.
        **settings: Whatever else the command takes, such as ``task``, ``checkpoint``, ``mask``, ``rewards``,
            ``engine``, ``baselines``, ``replays``, ``workers``, ``out`` and ``resume``.

    Returns:
        The rows of ``results.csv``: one for each case and seed. ``table.attrs["folder"]`` names the folder, which also
            has the report and the baselines' rows.
    """
    objects: dict[str, Any] = {"mask": settings["mask"]} if isinstance(settings.get("mask"), Mask) else {}
    if hasattr(policy, "act_many") and not isinstance(policy, type):
        settings["policy"], objects["policy"] = GIVEN, policy
    elif hasattr(policy, "checkpoint"):
        settings["checkpoint"] = policy.checkpoint
    elif isinstance(policy, PathLike) or (isinstance(policy, str) and _is_path(policy)):
        settings["checkpoint"] = policy
    elif isinstance(policy, str):
        settings["policy"] = policy
    elif policy is not None:
        raise LabError(
            f"policy must be a name, a Run or a RailEnvPolicy, not {policy!r}; lab.as_policy wraps a function"
        )
    if callable(cases):
        raise LabError("cases must be fixed; draw them first, as in [pool(rng) for _ in range(20)]")
    if isinstance(cases, str | PathLike):
        settings["cases"] = cases
    elif cases is not None:
        settings["cases"], objects["cases"] = GIVEN, list(cases) if isinstance(cases, Iterable) else cases
    if seeds is not None:
        settings["seeds"] = list(seeds) if isinstance(seeds, Iterable) else seeds
    with releasing_locks():
        folder, results = run_evaluation(as_request("evaluate", settings, objects))
    table = DataFrame(results, columns=EpisodeResult._fields)
    table.attrs["folder"] = str(folder)
    return table


def _is_path(policy: str) -> bool:
    return "/" in policy or policy.endswith(".pt") or (policy not in POLICIES and Path(policy, "best.pt").is_file())
