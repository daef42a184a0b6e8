"""From what a person names for scoring to entries that are ready to be played."""

import glob
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from flatland_rl_lab._plugins.registry import import_object
from flatland_rl_lab.errors import LabError, note_once
from flatland_rl_lab.evaluation.episodes import PolicySpec
from flatland_rl_lab.evaluation.policies.by_name import POLICIES, names_a_policy
from flatland_rl_lab.evaluation.policies.function import as_policy
from flatland_rl_lab.evaluation.policies.imported import given_policy
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy, RulePolicy
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.scoring.entries import BUDGET, task_of_entry
from flatland_rl_lab.scoring.frozen import PLANNER_OPTIONS
from flatland_rl_lab.scoring.report import ENTRIES
from flatland_rl_lab.tasks import DEFAULT_TASK, load_task
from flatland_rl_lab.tasks.guessing import notice

Named = list[tuple[str | None, Any]]
"""Runs and policies, each with the name of its entry if it was given one."""

_DRAW_NUMBERS = ("random", "planner")
_CURVE_TAGS = {
    "seconds": "speed/seconds",
    "arrived": "validation/arrived",
    "score": "validation/score",
    "rule_arrived": "validation_threshold/arrived",
    "rule_score": "validation_threshold/score",
}
_PROBLEM_OF_TRAINING = ("env", "rewards")
"""The groups of settings that belong to a task's problem, but that a policy does not keep."""
_PROBLEM = (*_PROBLEM_OF_TRAINING, "mask", "reward")


@dataclass
class Contender:
    """One run of an entry, or one seed of a policy."""

    spec: PolicySpec
    policy: Any
    path: Path | None = None
    origin: int = 0
    """The identity of the object that was given for it."""
    notes: Mapping[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        self.notes = self.policy.notes if self.plays_on_twin else {}

    @property
    def plays_on_twin(self) -> bool:
        return isinstance(self.policy, MirroringPolicy)

    @property
    def name(self) -> str:
        return getattr(self.policy, "agent_name", "") or self.spec.name

    @property
    def seed(self) -> int | None:
        return self.notes.get("seed", self.spec.seed if self.spec.given is None else None)

    @property
    def differences(self) -> dict[str, Any]:
        return dict(self.notes.get("differences", {}))

    def changed(self, task: str) -> list[str]:
        """The parts of the task's problem that it does not keep. The planner has no task, and is the yardstick."""
        if isinstance(self.policy, PlannerPolicy):
            return []
        if not isinstance(self.policy, RulePolicy):
            return ["mask", "observation"]
        parts = self.policy.differs_from(task) + _changes_in(self.notes, task, _PROBLEM_OF_TRAINING)
        for earlier in self.notes.get("started_from", ()):
            parts += _changes_in(earlier, task, _PROBLEM)
        return parts + ["start_from"] * any(map(_has_unknown_start, self._lineage[:1]))

    @property
    def _lineage(self) -> list[Mapping[str, Any]]:
        """The notes of the checkpoints that it started from, the first of them first, and then its own."""
        return [*self.notes.get("started_from", ()), self.notes]

    def training(self) -> dict[str, Any]:
        """The budget and the curve of its training, as far as they are known, with all that it started from."""
        own, earlier = self._own_training(), self._lineage[:-1]
        budget: dict[str, list[Any]] = {name: [*(each.get(name) for each in earlier), own.get(name)] for name in BUDGET}
        known = [] if _has_unknown_start(self._lineage[0]) else [name for name in BUDGET if None not in budget[name]]
        curve = {
            name: [value + sum(budget[name][:-1]) for value in series] if name in known else series
            for name, series in own.get("curve", {}).items()
            if name in known or name not in BUDGET
        }
        return {name: sum(budget[name]) for name in known} | {"curve": curve if "decisions" in curve else {}}

    def _own_training(self) -> dict[str, Any]:
        from flatland_rl_lab.agents.training.event_log import read_log  # torch takes seconds to import

        log = read_log(self.path) if self.path is not None and self.path.is_dir() else {}
        noted = {name: self.notes.get(name) for name in BUDGET}
        if not (steps := sorted(log.get("validation/arrived", ()))):
            return noted
        logged = {name: log.get(tag, {}) for name, tag in _CURVE_TAGS.items()}
        known = {name: values for name, values in logged.items() if values.keys() >= set(steps)}
        curve = {"decisions": steps} | {name: [round(known[name][step], 4) for step in steps] for name in known}
        return noted | {"decisions": steps[-1], "seconds": curve.get("seconds", [None])[-1], "curve": curve}


def _changes_in(notes: Mapping[str, Any], task: str, groups: Sequence[str]) -> list[str]:
    """Of those groups of settings, the parts in which a checkpoint's training differed from the task's."""
    keys = [key for key in notes.get("differences", {}) if key.partition(".")[0] in groups]
    parts = [key.removeprefix("env.").partition(".")[0] for key in keys]
    if (own := notes.get("task", task)) != task:
        parts.append("version" if own.rpartition("-v")[0] == task.rpartition("-v")[0] else "task")
    return parts


def _has_unknown_start(notes: Mapping[str, Any]) -> bool:
    """An earlier release kept nothing of the checkpoint that a run started from."""
    return "agent.start_from" in notes.get("differences", {})


def listed(runs: Any) -> Named:
    """With each glob, sweep and scoring's folder replaced by what it holds, and each path a ``Path``."""
    groups = runs.items() if isinstance(runs, Mapping) else [(None, runs)]
    found: Named = []
    for name, group in groups:
        is_many = isinstance(group, Iterable) and not (isinstance(group, str) or callable(group))
        members = [each for member in (group if is_many else [group]) for each in _expanded(member)]
        if not members:
            raise LabError(f"runs must name runs or policies{'' if name is None else f' for {name}'}, such as [A,B,C]")
        found += [(None if name is None else str(name), member) for member in members]
    return found or listed([])


def is_saved_entry(member: Any) -> bool:
    return isinstance(member, Path) and member.suffix.lower() == ".json"


def task_of(members: Iterable[Any]) -> str:
    """That of the runs and the policies that have one."""
    tasks = set()
    for member in members:
        if is_saved_entry(member):
            tasks.add(task_of_entry(member))
        elif isinstance(member, Path):
            tasks.add(PolicySpec("dqn", checkpoint=member).load(seed=0).task)
        elif isinstance(member, RulePolicy):
            tasks.add(member.task)
    names = sorted({load_task(task).name for task in tasks if task is not None})
    if len(names) > 1:
        raise LabError(f"runs: they are of the tasks {' and '.join(names)}; score one task at a time")
    if not names:
        names = [load_task(DEFAULT_TASK).name]
        note_once(notice(names[0], exactly=True))
    return names[0]


def contenders_of(member: Any, task: str, seeds: Sequence[int], obs_builder: Any) -> list[Contender]:
    """One, or one for each seed if it may draw random numbers."""
    if isinstance(member, Path):
        specs = [PolicySpec("dqn", checkpoint=member, task=task)]
    elif isinstance(member, str):
        options: dict[str, Any] = dict(PLANNER_OPTIONS) if member == "planner" else {}
        options |= {"obs_builder": obs_builder} if "." in member and obs_builder is not None else {}
        is_seeded = member in _DRAW_NUMBERS or "." in member
        specs = [PolicySpec(member, options=options, task=task, seed=seed) for seed in (seeds if is_seeded else [0])]
    else:
        policy = _as_object(member, task, obs_builder)
        name, is_trained = getattr(policy, "policy_name", "") or type(policy).__name__, getattr(policy, "notes", None)
        specs = [PolicySpec(name, given=policy, seed=seed) for seed in ([0] if is_trained else seeds)]
    try:
        policy = specs[0].load(seed=0)
        if isinstance(policy, RulePolicy):
            policy.check_task(task)
    except LabError as error:
        raise error if str(member) in str(error) else LabError(f"runs: {member}: {error}") from None
    own_classes, path = dict(getattr(policy, "own_classes", {})), member if isinstance(member, Path) else None
    return [Contender(replace(spec, own_classes=own_classes), policy, path, id(member)) for spec in specs]


def takes_a_builder(member: Any) -> bool:
    """Whether it is somebody else's policy, which plays on a stock ``RailEnv``."""
    if isinstance(member, str):
        return "." in member
    return hasattr(member, "act_many") and not isinstance(member, MirroringPolicy)


def grouped(contenders: Sequence[tuple[str | None, Contender]]) -> list[tuple[str, list[Contender]]]:
    """By entry. Those that were given no name belong together if they differ in their seeds alone."""
    groups: dict[tuple[str | None, str], list[Contender]] = defaultdict(list)
    for name, each in contenders:
        group = groups[name, "" if name is not None else _recipe(each)]
        if any(_identity(each) == _identity(other) for other in group):
            raise LabError(
                f"runs: {each.path or each.name} has the settings and the seed of another; leave it out, "
                "or give each an entry, as in runs={first:[A],second:[B]}"
            )
        group.append(each)
    unnamed = [group[0] for (name, _), group in groups.items() if name is None]
    return [(_name(group[0], unnamed) if name is None else name, group) for (name, _), group in groups.items()]


def _expanded(member: Any) -> Iterator[Any]:
    if hasattr(member, "checkpoint") and hasattr(member, "folder"):  # a Run
        member = member.folder
    if isinstance(member, int | float):  # as the command line reads the folder 0 of a sweep
        member = str(member)
    if not isinstance(member, str | PathLike) or names_a_policy("runs", member):
        yield from [] if member is None else [member]
        return
    path = Path(member).expanduser().absolute()
    if (path / "best.pt").exists():
        yield path
    elif inner := sorted(each.parent for each in path.glob("*/best.pt")):
        begun = {each.parent for name in ("config.yaml", "job.json") for each in path.glob(f"*/{name}")}
        for unfinished in sorted(begun - set(inner)):
            note_once(f"{unfinished} has no best.pt, and is left out. An entry of the other seeds may flatter it")
        yield from inner
    elif (path / ENTRIES).is_dir():
        yield from sorted((path / ENTRIES).glob("[!.]*.json"))
    elif path.exists():
        yield path
    elif matches := sorted(glob.glob(str(path))):  # noqa: PTH207 (Path.glob takes no absolute pattern)
        yield from (each for match in matches for each in _expanded(Path(match)))
    elif isinstance(member, str) and _is_import_path(member):
        yield member
    else:
        raise LabError(f"runs: {member}: no such file or folder, and not a policy ({', '.join(POLICIES)})")


def _is_import_path(text: str) -> bool:
    *module, name = text.split(".")
    return bool(module) and name not in ("pt", "json") and all(part.isidentifier() for part in [*module, name])


def _as_object(member: Any, task: str, obs_builder: Any) -> Any:
    if not hasattr(member, "act_many"):
        if not callable(member):
            raise LabError(f"runs must be runs, names, functions or objects with act_many, not {member!r}")
        return as_policy(member, name=getattr(member, "__name__", type(member).__name__), task=task)
    if isinstance(member, MirroringPolicy):
        return member
    builder = import_object("obs_builder", obs_builder)() if isinstance(obs_builder, str) else obs_builder
    return given_policy("runs", member, builder)


def _recipe(contender: Contender) -> str:
    """Equal for two that differ in their seeds alone. Nothing is known of an object that has no checkpoint."""
    if contender.notes:
        known = contender.differences, str(contender.policy.setup), contender.policy.task
        return json.dumps([contender.name, *known], sort_keys=True, default=str)
    return contender.name if contender.spec.given is None else str(contender.origin)


def _identity(contender: Contender) -> tuple[str, int | None, int]:
    """Equal for two checkpoints of one run, and for a run and its copy."""
    return _recipe(contender), contender.notes.get("seed"), contender.spec.seed


def _name(contender: Contender, everyone: Sequence[Contender]) -> str:
    """Its learner and its own network, and the settings that tell it from that learner's other entries."""
    settings = contender.differences
    network = str(settings.pop("agent.network.name", "")).rpartition(".")[2] or settings.pop("agent.network.state", "")
    rivals = [other.differences for other in everyone if other.name == contender.name]
    telling = [key for key, value in settings.items() if any(other.get(key) != value for other in rivals)]
    return " ".join(filter(None, [contender.name, network, *(f"{key}={settings[key]}" for key in telling[:2])]))
