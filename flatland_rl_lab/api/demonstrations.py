"""``lab.demonstrations``"""

from dataclasses import fields
from os import PathLike
from typing import Any

from flatland_rl_lab._io.interrupts import ctrl_c_as_interrupt
from flatland_rl_lab._plugins.registry import pinning
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Scenarios
from flatland_rl_lab.errors import LabError, check_choice, check_count
from flatland_rl_lab.evaluation.policies.by_name import load_policy, names_a_policy
from flatland_rl_lab.evaluation.policies.function import as_policy
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.tasks import DEFAULT_TASK, load_task
from flatland_rl_lab.teacher.demonstrations import Demonstrations
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import LocalExecutor


def demonstrations(
    task: str | None = None,
    episodes: int = Teacher.episodes,
    driver: Any = None,
    *,
    maps: Scenarios = None,
    costs: bool = False,
    seed: int = 0,
    workers: int | None = None,
    **settings: Any,
) -> Demonstrations:
    """The teacher's episodes, or its labels on those of a ``driver``. They are played on the twin.

    Args:
        task: By default that of the driver, or else ``interlocked``.
        driver: A `Run`, or the path of a checkpoint or a run folder; a name as for `load_policy`, or what that or
            `as_policy` returns; or a function, as for `as_policy`. All but a function bring their own observation.
            A function plays in this process, unless ``workers`` is given.
        maps: Anything that an environment takes as its ``scenario``. By default the task's training maps. Each episode
            draws one, and keeps at most ``max_trains`` of its trains.
        costs: Also record what the teacher expects each allowed action to cost. On ``free`` and ``interlocked``
            that takes over ten times as long.
        seed: Decides the maps drawn, their malfunctions and the teacher's search.
        workers: Processes; by default one for each core. The result does not depend on them.
        **settings: Those of `Teacher`, such as ``iterations`` and ``max_trains``; and those of an environment, such
            as ``observation`` and ``reward``.
    """
    for setting in settings:
        check_choice("a setting of demonstrations", setting, [each.name for each in (*fields(Teacher), *fields(Setup))])
    check_count("episodes", episodes, 1, 100_000)
    check_count("seed", seed, 0, 2**32 - 1)
    if workers is not None:
        check_count("workers", workers, 1)
    own = {each.name: settings.pop(each.name) for each in fields(Teacher) if each.name in settings}
    teacher = Teacher(episodes=episodes, seed=seed, **own)
    with ctrl_c_as_interrupt(), pinning():
        if driver is None:
            task, rule, setup = task or DEFAULT_TASK, None, Setup.of(task=task or DEFAULT_TASK, **settings)
        else:
            policy = _as_driver(driver, task, seed, settings)
            policy.check_task(task)
            task, rule, setup = task or policy.task, policy.rule, policy.given_setup
            workers = workers or (1 if callable(driver) or policy is driver else None)
        maps = MapPool(**load_task(task).settings["env"]["maps"]) if maps is None else maps
        with LocalExecutor().start(workers, episodes) as pool:
            return teacher.demonstrations(setup, maps, pool, driver=rule, costs=costs)


def _as_driver(driver: Any, task: str | None, seed: int, settings: dict[str, Any]) -> RulePolicy:
    if callable(driver) and not hasattr(driver, "act_many"):
        return as_policy(driver, task=task or DEFAULT_TASK, **settings)
    if settings:
        raise LabError(f"{min(settings)}: this driver has its own; call replay() on the result to change what is shown")
    if names_a_policy("driver", driver):
        driver = load_policy(driver, seed=seed, task=task or DEFAULT_TASK)
    elif isinstance(driver, str | PathLike) or hasattr(driver, "checkpoint"):
        driver = load_policy("dqn", checkpoint=getattr(driver, "checkpoint", driver))
    if not isinstance(driver, RulePolicy) or not driver.is_plain_rule:
        raise LabError(
            "driver must make the task's own decisions: a run, a function, or one of dqn, ippo, threshold, greedy "
            f"and random; not {getattr(driver, 'policy_name', '') or driver!r}"
        )
    return driver
