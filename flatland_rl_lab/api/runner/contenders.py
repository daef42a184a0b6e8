"""From what a person names for scoring to entries that are ready to be played."""

import glob
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.episodes import PolicySpec
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.evaluation.policies.function import as_policy
from flatland_rl_lab.evaluation.policies.imported import given_policy
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy, RulePolicy
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.plugins import import_object
from flatland_rl_lab.scoring.entries import CURVE, task_of_entry
from flatland_rl_lab.scoring.frozen import PLANNER_OPTIONS
from flatland_rl_lab.scoring.report import ENTRIES
from flatland_rl_lab.tasks import DEFAULT_TASK, load_task

Named = list[tuple[str | None, Any]]
"""Runs and policies, each with the name of its entry if it was given one."""

_DRAW_NUMBERS = ("random", "planner")
_PROBLEM_OF_TRAINING = ("env", "rewards")
"""The groups of settings that belong to a task's problem, but that a policy does not keep."""


@dataclass
class Contender:
    """One run of an entry, or one seed of a policy."""

    spec: PolicySpec
    policy: Any
    path: Path | None = None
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
        in_training = [key for key in self.differences if key.partition(".")[0] in _PROBLEM_OF_TRAINING]
        parts = self.policy.differs_from(task) + [key.removeprefix("env.").partition(".")[0] for key in in_training]
        return parts + ["version"] * (self.notes.get("task", task) != task)

    def training(self) -> dict[str, Any]:
        """The length and the curve of its training, as far as they are known."""
        from flatland_rl_lab.agents.training.event_log import read_log  # torch takes seconds to import

        log = read_log(self.path) if self.path is not None and self.path.is_dir() else {}
        if not (steps := sorted(log.get("validation/arrived", ()))):
            return {"decisions": self.notes.get("decisions")}
        logged = {name: log.get(f"{'speed' if name == 'seconds' else 'validation'}/{name}", {}) for name in CURVE}
        known = {name: values for name, values in logged.items() if values.keys() >= set(steps)}
        curve = {"decisions": steps} | {name: [round(known[name][step], 4) for step in steps] for name in known}
        return {"decisions": steps[-1], "seconds": curve.get("seconds", [None])[-1], "curve": curve}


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
    return names[0] if names else load_task(DEFAULT_TASK).name


def contenders_of(member: Any, task: str, seeds: Sequence[int], obs_builder: Any) -> list[Contender]:
    """One, or one for each seed if it is the name of a policy that draws random numbers."""
    if isinstance(member, Path):
        specs = [PolicySpec("dqn", checkpoint=member, task=task)]
    elif isinstance(member, str):
        options: dict[str, Any] = dict(PLANNER_OPTIONS) if member == "planner" else {}
        options |= {"obs_builder": obs_builder} if "." in member and obs_builder is not None else {}
        is_seeded = member in _DRAW_NUMBERS or "." in member
        specs = [PolicySpec(member, options=options, task=task, seed=seed) for seed in (seeds if is_seeded else [0])]
    else:
        policy = _as_object(member, task, obs_builder)
        specs = [PolicySpec(getattr(policy, "policy_name", "") or type(policy).__name__, given=policy)]
    try:
        policy = specs[0].load(seed=0)
        if isinstance(policy, RulePolicy):
            policy.check_task(task)
    except LabError as error:
        raise error if str(member) in str(error) else LabError(f"runs: {member}: {error}") from None
    own_classes, path = dict(getattr(policy, "own_classes", {})), member if isinstance(member, Path) else None
    return [Contender(replace(spec, own_classes=own_classes), policy, path) for spec in specs]


def grouped(contenders: Sequence[tuple[str | None, Contender]]) -> list[tuple[str, list[Contender]]]:
    """By entry. Those that were given no name belong together if they differ in their seeds alone."""
    groups: dict[tuple[str | None, str], list[Contender]] = defaultdict(list)
    for name, each in contenders:
        group = groups[name, "" if name is not None else _recipe(each)]
        is_again = each.path is not None and any(each.path == other.path for other in group)
        if is_again or (name is None and each.seed in [other.seed for other in group]):
            raise LabError(
                f"runs: {each.path or each.name} has the settings and the seed of another; leave it out, "
                "or name the entries, as in runs={first:[A],second:[B]}"
            )
        group.append(each)
    unnamed = [group[0] for (name, _), group in groups.items() if name is None]
    return [(_name(group[0], unnamed) if name is None else name, group) for (name, _), group in groups.items()]


def _expanded(member: Any) -> Iterator[Any]:
    if hasattr(member, "checkpoint") and hasattr(member, "folder"):  # a Run
        member = member.folder
    if isinstance(member, int | float):  # as the command line reads the folder 0 of a sweep
        member = str(member)
    if not isinstance(member, str | PathLike) or member in POLICIES:
        yield from [] if member is None else [member]
        return
    path = Path(member).expanduser().absolute()
    if (path / ENTRIES).is_dir():
        yield from sorted((path / ENTRIES).glob("[!.]*.json"))
    elif path.is_dir() and not (path / "best.pt").exists() and (inner := sorted(path.glob("*/best.pt"))):
        yield from (each.parent for each in inner)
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
    return contender.name if contender.spec.given is None else str(id(contender))


def _name(contender: Contender, everyone: Sequence[Contender]) -> str:
    """Its learner and its own network, and the settings that tell it from that learner's other entries."""
    settings = contender.differences
    network = str(settings.pop("agent.network.name", "")).rpartition(".")[2] or settings.pop("agent.network.state", "")
    rivals = [other.differences for other in everyone if other.name == contender.name]
    telling = [key for key, value in settings.items() if any(other.get(key) != value for other in rivals)]
    return " ".join(filter(None, [contender.name, network, *(f"{key}={settings[key]}" for key in telling[:2])]))
