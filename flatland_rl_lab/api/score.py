"""``lab.score``"""

from typing import Any

from pandas import DataFrame

from flatland_rl_lab._io.interrupts import ctrl_c_as_interrupt
from flatland_rl_lab._plugins.registry import pinning
from flatland_rl_lab.api.runner.locks import releasing_locks
from flatland_rl_lab.api.runner.scoring import run_scoring
from flatland_rl_lab.api.settings.arguments import as_request


def score(runs: Any = None, task: str | None = None, **settings: Any) -> DataFrame:
    """Score runs or policies on a task's frozen test set, with the folder and the page of ``flatland-lab score``.

    Args:
        runs: One of these, a list of them, or a dict from an entry's name to such a list: a `Run`; the path of a
            run folder, a checkpoint, a sweep or an earlier scoring, or a glob; a name as for `load_policy`; an object
            or a class with ``act_many``; or a function, as for `as_policy`. In a list, runs that differ only in their
            seeds make one entry. Objects and functions play in this process, unless ``workers`` is given.
        task: By default that of the runs, or else ``interlocked``.
        **settings: Whatever else the command takes: ``engine``, ``baselines``, ``seeds``, ``obs_builder``,
            ``workers``, ``executor``, ``plugins``, ``out`` and ``resume``. ``obs_builder`` may also be an object.
            ``training`` gives the budget and the curve of an entry that was trained elsewhere, by its name:
            ``{"mine": {"decisions": 1e6, "curve": {"decisions": [...], "arrived": [...]}}}``, or a list with such a
            dict for each run.

    Returns:
        The rows of ``scores.csv``: one for each entry with ``kind == "all"``, and then one for each kind of traffic
            and entry. Your entries come before the baselines. ``table.attrs["folder"]`` names the folder.
    """
    objects = {} if runs is None else {"runs": runs}
    if hasattr(settings.get("obs_builder"), "get_many"):
        objects["obs_builder"] = settings.pop("obs_builder")
    if "training" in settings:
        objects["training"] = settings.pop("training")
    with ctrl_c_as_interrupt(), releasing_locks(), pinning():
        folder, table = run_scoring(as_request("score", settings | {"task": task}, objects))
    table.attrs["folder"] = str(folder)
    return table
