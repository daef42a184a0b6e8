"""The settings of an evaluation: their schema, its mask, and those of one that is resumed."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flatland_rl_lab._plugins.settings import described, saved_settings
from flatland_rl_lab.api.settings.arguments import GIVEN
from flatland_rl_lab.api.settings.composing import compose
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.api.settings.resuming import folder_to_resume, resumed_settings
from flatland_rl_lab.api.settings.schemas import JobConfig, build_part
from flatland_rl_lab.errors import LabError, check_choice
from flatland_rl_lab.evaluation.episodes import PolicySpec
from flatland_rl_lab.evaluation.folder import SavedEvaluation, read_settings, replay_stem
from flatland_rl_lab.evaluation.policies.by_name import LEARNERS, fallback_mask
from flatland_rl_lab.evaluation.results import ENGINES
from flatland_rl_lab.evaluation.trains import Key
from flatland_rl_lab.masks import MASKS, PlannedMask
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.tasks.guessing import POLICY_MASK, nearest_task, notice, policy_mask

_ADDED_SINCE_THE_FIRST_RELEASE = {"task": None, "rewards": None, "engine": "flatland", "replay_baselines": False}
_log = logging.getLogger(__name__)


@dataclass
class EvaluateConfig(JobConfig):
    task: str | None
    policy: str
    checkpoint: str | None
    order: Any
    time_limit: float | None
    iterations: int | None
    obs_builder: str | None
    cases: Any
    engine: str
    seeds: Any
    baselines: Any
    replays: Any
    gif: bool
    resume: str | None
    mask: Any = None
    replay_baselines: bool = False

    def __post_init__(self) -> None:
        self.seeds = checked_seeds(self.seeds)
        if self.baselines is not None:
            self.baselines = _names("baselines", self.baselines, "a list of policies, such as [greedy,planner] or []")
        self.replays = _names("replays", self.replays, "all, or a list of cases such as [Test_0/Level_1,Test_2]")
        for setting in "gif", "replay_baselines":
            if getattr(self, setting) and not self.replays:
                raise LabError(f"{setting}=true needs replays= to say which cases, such as replays=all")
        check_choice("engine", self.engine, ENGINES)
        if self.engine == "twin" and self.replays:
            raise LabError("replays are recorded on a stock RailEnv; leave out replays= or engine=twin")
        super().__post_init__()

    def policy_spec(self, objects: dict[str, Any]) -> PolicySpec:
        mask = objects.get("mask")
        if mask is None and self.mask is not None:
            mask = build_part("mask", self.mask, MASKS, may_import=self.resume is None)
        options = {"order": self.order, "time_limit": self.time_limit, "iterations": self.iterations}
        options["obs_builder"] = self.obs_builder
        options = {key: value for key, value in options.items() if value is not None}
        if (given := objects.get("policy")) is None:
            return PolicySpec(self.policy, mask, self.checkpoint, options, task=self.task)
        if mask is not None or self.checkpoint is not None or options:
            raise LabError("mask, checkpoint and a policy's options go with its name; an object has its own")
        return PolicySpec(getattr(given, "policy_name", "") or type(given).__name__, given=given, task=self.task)

    def replay_files(self, policies: Sequence[str], cases: Sequence[Scenario], folder: Path) -> dict[Key, list[Path]]:
        """With the page first. The first policy is the evaluated one."""
        suffixes = (".html", ".gif") if self.gif else (".html",)
        marks = {policies[0]: ""} | {name: f"-{name}" for name in policies[1:] if self.replay_baselines}
        return {
            (policy, case.name, seed): [Path(f"{stem}{mark}{end}") for end in suffixes]
            for policy, mark in marks.items()
            for number, case in enumerate(cases)
            if any(picks(name, case) for name in self.replays)
            for seed, stem in ((seed, replay_stem(folder, number, case.name, seed)) for seed in self.seeds)
        }


def settled(request: Request) -> SavedEvaluation:
    """The settings to run with, as the folder saves them."""
    values = request.values
    if values["task"] is not None:
        values["task"] = load_task(values["task"]).name
    if values["resume"] is not None:
        return _resumed(request)
    if isinstance(values.get("mask"), dict) and "mask" not in request.objects:
        values["mask"] |= _mask_settings(request)
    if mask := fallback_mask(str(values["policy"]), values.get("mask"), values["checkpoint"], values["task"]):
        _log.warning(notice(nearest_task(mask)))
    return SavedEvaluation(values, Path.cwd(), POLICY_MASK)


def _mask_settings(request: Request) -> dict[str, Any]:
    """Those of the policy's own mask, but for what was given. Another mask takes over none of them."""
    values, given = request.values, request.values["mask"]
    if isinstance(name := given.get("name"), str) and name in MASKS:  # its defaults came along with its name
        defaults = saved_settings(MASKS[name]())
        untouched = [key for key in defaults if f"mask.{key}" not in request.typed and given.get(key) == defaults[key]]
        given = {key: value for key, value in given.items() if key not in untouched}
    if values["policy"] in LEARNERS and values["checkpoint"] is not None:
        from flatland_rl_lab.agents.checkpoint import load_checkpoint  # torch takes seconds to import

        own = described(load_checkpoint(str(values["checkpoint"])).setup.mask)
    elif values["task"] is not None:
        own = load_task(values["task"]).settings["mask"]
    else:
        own = {"name": policy_mask(values["policy"])}
    settings = (own if given.get("name", own["name"]) == own["name"] else {}) | given
    if settings["name"] == PlannedMask.name and "effort" in given and "policy_effort" not in given:
        _log.warning("mask.effort is for training. A policy searches with mask.policy_effort")
    return settings


def _resumed(request: Request) -> SavedEvaluation:
    given = request.values
    saved, started_in, default_mask = read_settings(folder_to_resume(request))
    saved = _ADDED_SINCE_THE_FIRST_RELEASE | saved
    defaults = compose("evaluate")
    left_at_default = {key for key, value in given.items() if value == defaults.get(key)}
    values = given | resumed_settings(replace(request, typed=request.typed - left_at_default), saved)
    for key in ("policy", "cases"):
        if saved.get(key) == GIVEN != given[key]:
            raise LabError(f"resume: {key} was an object; carry on by lab.evaluate, and give {key}= again")
    for key in ("policy", "obs_builder", "baselines"):
        if given[key] != saved.get(key) and "." in str(saved.get(key)):
            raise LabError(f"resume: a saved file never imports code, so give {key}={saved[key]} again")
    started_in = started_in if started_in.is_dir() else Path.cwd()
    if values["checkpoint"] is not None:
        values["checkpoint"] = str(started_in / Path(str(values["checkpoint"])).expanduser())
    return SavedEvaluation(values, started_in, default_mask)


def checked_seeds(given: Any) -> list[int]:
    seeds = _listed(given)
    if not seeds or not all(type(seed) is int and seed >= 0 for seed in seeds) or len(set(seeds)) < len(seeds):
        raise LabError(f"seeds must be different whole numbers from 0 up, such as [0,1,2], not {given}")
    return seeds


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(setting: str, value: Any, expected: str) -> list[str]:
    if not all(type(name) in (str, int) for name in _listed(value)):
        raise LabError(f"{setting} must be {expected}, not {value}")
    return [str(name) for name in _listed(value)]


def picks(name: str, scenario: Scenario) -> bool:
    """``Test_1`` picks ``generated/Test_1/Level_0``, but not ``Test_10/Level_0``."""
    return name == "all" or f"/{name}/" in f"/{scenario.name}/"
