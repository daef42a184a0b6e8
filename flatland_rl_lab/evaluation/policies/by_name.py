"""Policies by name."""

from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.envs.rules import Threshold, greedy, random_rule, threshold_for
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_choice
from flatland_rl_lab.evaluation.policies.cpr import CprPolicy
from flatland_rl_lab.evaluation.policies.imported import import_policy
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy, RulePolicy
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.masks import POLICY_MASK, CprMask, Mask, as_mask


def load_policy(
    name: str = "dqn",
    mask: Mask | str | None = None,
    checkpoint: str | Path | None = None,
    seed: int = 0,
    **options: Any,
) -> RailEnvPolicy:
    """A Flatland ``RailEnvPolicy``, to be fed by ``FullEnvObservation``.

    Args:
        name: ``dqn``, ``threshold``, ``greedy``, ``random``, ``cpr``, ``planner``, or the import path of any
            ``RailEnvPolicy``.
        mask: By default that of the checkpoint, or else ``planned``.
        checkpoint: For ``dqn``, a file or a run folder. By default the one shipped for the mask.
        seed: For the policies that draw random numbers.
        options: The policy's own: ``order`` for ``cpr``; ``time_limit`` and ``iterations`` for ``planner``;
            ``ratio`` and ``slack`` for ``threshold``. For an import path, the arguments of the class, and
            ``obs_builder``: the import path of its observation builder.
    """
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
    policy = POLICIES[name](mask, seed, **options)
    policy.policy_name = name
    return policy


def _learned(mask: Mask | str | None, seed: int, checkpoint: str | Path | None = None) -> MirroringPolicy:
    from flatland_rl_lab.agents.acting.networks import network_rule  # torch takes seconds to import
    from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint

    loaded = load_checkpoint(
        shipped_checkpoint(as_mask(mask or POLICY_MASK).name) if checkpoint is None else checkpoint
    )
    setup = loaded.setup
    if mask not in (None, setup.mask.name):
        setup = replace(setup, mask=as_mask(mask or POLICY_MASK))
    policy = RulePolicy(network_rule(loaded.network), setup)
    policy.agent_name, policy.is_learned = loaded.agent, True
    names = setup.mask.name, setup.observation.name, setup.reward.name, loaded.network_config.name
    parts = setup.mask, setup.observation, setup.reward, loaded.network
    policy.own_classes = {name: type(part) for name, part in zip(names, parts, strict=True) if name}
    return policy


def _greedy(mask: Mask | str | None, seed: int) -> MirroringPolicy:
    return RulePolicy(greedy, Setup.of(mask or POLICY_MASK))


def _threshold(
    mask: Mask | str | None, seed: int, ratio: float | None = None, slack: int | None = None
) -> MirroringPolicy:
    setup = Setup.of(mask or POLICY_MASK)
    tuned = threshold_for(setup.mask)
    return RulePolicy(
        Threshold(tuned.ratio if ratio is None else ratio, tuned.slack if slack is None else slack), setup
    )


def _random(mask: Mask | str | None, seed: int) -> MirroringPolicy:
    return RulePolicy(random_rule(np.random.default_rng(seed)), Setup.of(mask or POLICY_MASK))


def _cpr(mask: Mask | str | None, seed: int, order: str | list[str] = "A") -> MirroringPolicy:
    chosen = as_mask(mask or CprMask.name)
    if not isinstance(chosen, CprMask):
        raise LabError(f"policy=cpr works behind mask=cpr only, not mask={chosen.name}")
    return CprPolicy(order, chosen)


def _planner(
    mask: Mask | str | None, seed: int, time_limit: float = 10.0, iterations: int | None = 4000
) -> MirroringPolicy:
    if mask is not None:
        raise LabError("policy=planner takes no mask; it keeps its own timetable")
    return PlannerPolicy(time_limit, iterations, seed)


POLICIES: dict[str, Callable[..., MirroringPolicy]] = {
    "dqn": _learned,
    "threshold": _threshold,
    "greedy": _greedy,
    "random": _random,
    "cpr": _cpr,
    "planner": _planner,
}
