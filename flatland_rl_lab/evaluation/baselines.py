"""The policies that are played beside the evaluated one, so that a reader sees what learning added to the mask."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.episodes import PolicySpec
from flatland_rl_lab.evaluation.policies.by_name import LEARNERS
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy, RulePolicy
from flatland_rl_lab.tasks.guessing import POLICY_MASK, policy_mask

RULES = ("threshold", "greedy", "random")
_BEHIND_ITS_MASK = (*RULES, "teacher")
"""These play behind the evaluated policy's mask. Any other baseline plays with its own defaults."""


def with_baselines(
    spec: PolicySpec, names: Sequence[str] | None, engine: str = "flatland", default_mask: str = POLICY_MASK
) -> list[PolicySpec]:
    """``spec``, then its baselines. ``None`` stands for the `_usual` ones if it is a learned policy, and else for none.

    Every policy is loaded once, so whatever is wrong with one shows here, before the first episode.
    """
    spec = _behind(spec, spec.task, default_mask)
    policy = _load(spec, engine)
    if isinstance(policy, RulePolicy) and spec.task is not None:
        policy.check_task(spec.task)
        if changed := [key for key in policy.differs_from(spec.task) if key != "reward"]:  # playing needs no reward
            logging.getLogger(__name__).warning("The policy differs from %s in its %s", spec.task, ", ".join(changed))
    if names is None:
        names = [name for name in _usual(engine) if name != spec.name] if getattr(policy, "is_learned", False) else ()
    if len({spec.name, *names}) <= len(names):
        raise LabError(f"baselines must differ from each other and from policy={spec.name}, not {list(names)}")
    mask = policy.setup.mask if isinstance(policy, RulePolicy) else None
    baselines = [PolicySpec(name, mask if name in _BEHIND_ITS_MASK else None) for name in names]
    task = spec.task or _learned_task(policy)
    baselines = [
        _behind(each, task if each.name in _BEHIND_ITS_MASK else spec.task, default_mask) for each in baselines
    ]
    for baseline in baselines:
        try:
            _load(baseline, engine)
        except LabError as error:
            raise LabError(f"baselines: {error}") from None
    return [replace(spec, own_classes=dict(getattr(policy, "own_classes", {}))), *baselines]


def _usual(engine: str) -> tuple[str, ...]:
    """On the twin, the planner would take a hundred times as long as all the others."""
    return RULES if engine == "twin" else (*RULES, "planner")


def _learned_task(policy: RailEnvPolicy) -> str | None:
    """The task that a policy was trained on, if it still has that task's mask and waits."""
    if not isinstance(policy, RulePolicy) or not policy.is_learned:
        return None
    return policy.task if {"mask", "patience"}.isdisjoint(policy.differs_from(policy.task)) else None


def _behind(spec: PolicySpec, task: str | None, default_mask: str) -> PolicySpec:
    """A policy that can play behind any mask gets the task, or with none the default mask."""
    if spec.name not in (*LEARNERS, *_BEHIND_ITS_MASK):
        return spec
    takes_default = (task, spec.mask, spec.checkpoint, spec.given) == (None, None, None, None)
    mask = policy_mask(spec.name, default_mask)
    return replace(spec, mask=mask) if takes_default else replace(spec, task=task)


def _load(spec: PolicySpec, engine: str) -> RailEnvPolicy:
    policy = spec.load(seed=0)
    if engine == "twin" and not isinstance(policy, MirroringPolicy):
        raise LabError(f"engine=twin plays this project's own policies only; {spec.name} needs a RailEnv")
    return policy
