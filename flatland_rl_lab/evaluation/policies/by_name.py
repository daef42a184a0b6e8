"""Policies by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.envs.observations.stock import FlatlandObservation
from flatland_rl_lab.envs.rules import Threshold, greedy, random_rule, threshold_for
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_choice, note_once
from flatland_rl_lab.evaluation.policies.cpr import CprPolicy
from flatland_rl_lab.evaluation.policies.imported import import_policy
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy, RulePolicy
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.evaluation.policies.teacher import TeacherPolicy
from flatland_rl_lab.masks import CprMask, Mask, as_mask
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.tasks.guessing import nearest_task, notice, policy_mask
from flatland_rl_lab.teacher.teacher import Teacher

LEARNERS = ("dqn", "ippo")
"""Those with shipped checkpoints."""


def load_policy(
    name: str = "dqn",
    mask: Mask | str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    seed: int = 0,
    *,
    task: str | None = None,
    **options: Any,
) -> RailEnvPolicy:
    """A Flatland ``RailEnvPolicy``, to be fed by ``FullEnvObservation``.

    Args:
        name: ``dqn``, ``ippo``, ``threshold``, ``greedy``, ``random``, ``cpr``, ``planner``, ``teacher``, or the
            import path of any class with ``act_many``.
        mask: By default that of the checkpoint or of the task, or else ``planned``; for ``ippo``, ``interlocked``.
        checkpoint: For ``dqn`` and ``ippo``, a file or a run folder of any learner. By default that learner's shipped
            one for the task or mask.
        seed: For the policies that draw random numbers.
        task: Such as ``timed``. The rules play by its settings, and a checkpoint must have been trained on it.
            The planner and other people's policies are the same on every task.
        options: The policy's own: ``order`` for ``cpr``; ``time_limit`` and ``iterations`` for ``planner``;
            ``iterations`` for ``teacher``;
            ``ratio`` and ``slack`` for ``threshold``; ``accelerate`` for ``dqn`` and ``ippo``, which allows the
            compiled network, by default if the run did. For an import path, the arguments of the class, and
            ``obs_builder``: the import path of its observation builder.
    """
    task = None if task is None else load_task(task).name
    if checkpoint is not None:
        options["checkpoint"] = checkpoint
    if isinstance(name, str) and "." in name:
        if mask is not None:
            raise LabError(f"policy={name} takes no mask; masks are for this project's own policies")
        return import_policy(name, seed, **options)
    check_choice("policy", name, [*POLICIES, "module.Class"])
    for option in options:
        if option not in signature(POLICIES[name]).parameters:
            raise LabError(f"policy={name} takes no {option}")
    if (fallback := fallback_mask(name, mask, checkpoint, task)) is not None:
        mask = fallback
        note_once(notice(nearest_task(mask)))
    policy = POLICIES[name](_Asked(task, mask, seed), **options)
    policy.policy_name = name
    return policy


def fallback_mask(name: str, mask: Mask | str | None, checkpoint: object, task: str | None) -> str | None:
    """The mask that a policy gets if it needs one and none of the other three says which."""
    needs_one = name in POLICIES and name != "planner" and (mask, checkpoint, task) == (None, None, None)
    return policy_mask(name) if needs_one else None


def names_a_policy(setting: str, given: object) -> bool:
    """For a setting that also takes paths. A name that is also that of a run or a scoring here is refused."""
    if not isinstance(given, str) or given not in POLICIES:
        return False
    if Path(given).is_file() or any(next(Path(given).glob(mark), None) for mark in ("*.pt", "*/*.pt", "entries")):
        raise LabError(
            f"{setting}: {given} is both a built-in policy and {Path(given).absolute()}; "
            f"write ./{given} for that one, or work in another folder for the built-in one"
        )
    return True


class _Asked(NamedTuple):
    task: str | None
    mask: Mask | str | None
    seed: int

    def setup(self) -> Setup:
        return Setup.of(self.mask, task=self.task)


def _learned(
    agent: str, asked: _Asked, checkpoint: str | PathLike[str] | None = None, accelerate: bool | None = None
) -> MirroringPolicy:
    from flatland_rl_lab.agents.acting.networks import network_rule  # torch takes seconds to import
    from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint

    if checkpoint is None:
        setup = Setup.of(task=asked.task) if asked.task else asked.setup()
        checkpoint = shipped_checkpoint(setup.mask.name, agent)
    loaded = load_checkpoint(checkpoint)
    setup = loaded.setup
    if asked.mask is not None and asked.mask != setup.mask.name:
        setup = replace(setup, mask=as_mask(asked.mask))
    compiled = bool(loaded.notes.get("accelerate", True) if accelerate is None else accelerate)
    policy = RulePolicy(network_rule(loaded.network, loaded.temperature, compiled=compiled), setup, loaded.task)
    policy.check_task(asked.task)
    policy.agent_name, policy.is_learned, policy.notes = loaded.agent, True, loaded.notes
    names = setup.mask.name, setup.observation.name, setup.reward.name, loaded.network_config.name
    parts = setup.mask, setup.observation, setup.reward, loaded.network
    classes = {name: type(part) for name, part in zip(names, parts, strict=True) if name}
    if isinstance(setup.observation, FlatlandObservation):
        classes |= setup.observation.classes
    policy.own_classes = classes
    return policy


def _greedy(asked: _Asked) -> MirroringPolicy:
    return RulePolicy(greedy, asked.setup(), asked.task)


def _threshold(asked: _Asked, ratio: float | None = None, slack: int | None = None) -> MirroringPolicy:
    rule = threshold_for(asked.setup().mask)
    if isinstance(rule, Threshold):
        rule = Threshold(rule.ratio if ratio is None else ratio, rule.slack if slack is None else slack)
    elif (ratio, slack) != (None, None):
        raise LabError(f"policy=threshold takes no ratio or slack behind mask={asked.setup().mask.name}")
    return RulePolicy(rule, asked.setup(), asked.task)


def _random(asked: _Asked) -> MirroringPolicy:
    return RulePolicy(random_rule(np.random.default_rng(asked.seed)), asked.setup(), asked.task)


def _cpr(asked: _Asked, order: str | list[str] = "A") -> MirroringPolicy:
    mask = asked.setup().mask
    if not isinstance(mask, CprMask):
        raise LabError(f"policy=cpr works behind mask=cpr only, not mask={mask.name}")
    return CprPolicy(order, mask)


def _planner(asked: _Asked, time_limit: float = 10.0, iterations: int | None = 4000) -> MirroringPolicy:
    if asked.mask is not None:
        raise LabError("policy=planner takes no mask; it keeps its own timetable")
    return PlannerPolicy(time_limit, iterations, asked.seed)


def _teacher(asked: _Asked, iterations: int = Teacher.iterations) -> MirroringPolicy:
    return TeacherPolicy(Teacher(iterations=iterations, seed=asked.seed), asked.setup(), asked.task)


POLICIES: dict[str, Callable[..., MirroringPolicy]] = {
    **{agent: partial(_learned, agent) for agent in LEARNERS},
    "threshold": _threshold,
    "greedy": _greedy,
    "random": _random,
    "cpr": _cpr,
    "planner": _planner,
    "teacher": _teacher,
}
