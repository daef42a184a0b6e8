"""One evaluation, from its settings to its folder."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import chdir, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from flatland_rl_lab.api.runner.folders import output_folder, resumed_folder
from flatland_rl_lab.api.settings.arguments import GIVEN, Request
from flatland_rl_lab.api.settings.of_evaluation import changes_to_mask, mask_settings
from flatland_rl_lab.api.settings.schemas import build, build_part, compose
from flatland_rl_lab.envs.supply import as_scenarios
from flatland_rl_lab.errors import LabError, check_choice, check_range, naming
from flatland_rl_lab.evaluation.baselines import print_comparison, with_baselines
from flatland_rl_lab.evaluation.episodes import EpisodeJob, PolicySpec, play_jobs
from flatland_rl_lab.evaluation.folder import (
    FILES,
    REPLAYS,
    REPORT,
    SETTINGS,
    ResultsTable,
    SavedEvaluation,
    read_settings,
    replay_stem,
    save_settings,
)
from flatland_rl_lab.evaluation.pictures.report import write_report
from flatland_rl_lab.evaluation.results import ENGINES, EpisodeResult
from flatland_rl_lab.evaluation.summary import print_summary
from flatland_rl_lab.evaluation.tables import RESULTS
from flatland_rl_lab.masks import MASKS, POLICY_MASK
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.reward_factors import RewardFactors
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.workers import EXECUTORS

_FREE_ON_RESUME = ("resume", "out", "executor", "workers")


@dataclass
class EvaluateConfig:
    policy: str
    checkpoint: str | None
    order: Any
    time_limit: float | None
    iterations: int | None
    obs_builder: str | None
    cases: Any
    rewards: Any
    engine: str
    seeds: Any
    baselines: Any
    replays: Any
    gif: bool
    executor: Any
    workers: int | None
    out: str | None
    resume: str | None
    mask: Any = None

    def __post_init__(self) -> None:
        seeds = _listed(self.seeds)
        if not seeds or not all(type(seed) is int and seed >= 0 for seed in seeds) or len(set(seeds)) < len(seeds):
            raise LabError(f"seeds must be different whole numbers from 0 up, such as [0,1,2], not {self.seeds}")
        self.seeds = seeds
        if self.baselines is not None:
            self.baselines = _names("baselines", self.baselines, "a list of policies, such as [greedy,planner] or []")
        self.replays = _names("replays", self.replays, "all, or a list of cases such as [Test_0/Level_1,Test_2]")
        if self.gif and not self.replays:
            raise LabError("gif=true needs replays= to say which cases, such as replays=all")
        check_choice("engine", self.engine, ENGINES)
        if self.engine == "twin" and self.replays:
            raise LabError("replays are recorded on a stock RailEnv; leave out replays= or engine=twin")
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)

    def policy_spec(self, objects: dict[str, Any]) -> PolicySpec:
        mask = objects.get("mask")
        if mask is None and self.mask is not None:
            mask = build_part("mask", self.mask, MASKS, may_import=self.resume is None)
        options = {"order": self.order, "time_limit": self.time_limit, "iterations": self.iterations}
        options["obs_builder"] = self.obs_builder
        options = {key: value for key, value in options.items() if value is not None}
        if (given := objects.get("policy")) is None:
            return PolicySpec(self.policy, mask, self.checkpoint, options)
        if mask is not None or self.checkpoint is not None or options:
            raise LabError("mask, checkpoint and a policy's options go with its name; an object has its own")
        return PolicySpec(getattr(given, "policy_name", "") or type(given).__name__, given=given)

    def replay_files(self, scenarios: Sequence[Scenario], folder: Path) -> dict[tuple[str, int], list[Path]]:
        """By case and seed, with the page first."""
        suffixes = (".html", ".gif") if self.gif else (".html",)
        return {
            (case.name, seed): [replay_stem(folder, number, case.name, seed).with_suffix(end) for end in suffixes]
            for number, case in enumerate(scenarios)
            if any(_picks(name, case) for name in self.replays)
            for seed in self.seeds
        }


def run_evaluation(request: Request) -> tuple[Path, list[EpisodeResult]]:
    """Returns the folder, and the rows of its ``results.csv``."""
    values, started_in, default_mask = request.values, Path.cwd(), POLICY_MASK
    if values["resume"] is not None:
        values, started_in, default_mask = _resumed(request)
    elif "mask" in values and "mask" not in request.objects:
        values = values | {"mask": mask_settings(request)}
    with nullcontext() if values["resume"] is None else naming(Path(str(values["resume"]), SETTINGS)):
        config = build(EvaluateConfig, values)
    with chdir(started_in):
        cases = request.objects.get("cases", config.cases if isinstance(config.cases, list) else str(config.cases))
        rewards = (
            build(RewardFactors, config.rewards, "rewards") if isinstance(config.rewards, dict) else config.rewards
        )
        scenarios = _named_apart([scenario.with_rewards(rewards) for scenario in as_scenarios(cases)])
    for name in config.replays:
        if not any(_picks(name, scenario) for scenario in scenarios):
            raise LabError(f"replays: no case is called {name}; the first is {scenarios[0].name}")
    for scenario in scenarios:
        build_railway(scenario)  # whatever is wrong with a case shows here, before the first episode
    spec, executor = config.policy_spec(request.objects), build_part("executor", config.executor, EXECUTORS)
    specs = with_baselines(spec, config.baselines, config.engine, default_mask)
    spec = specs[0]
    count = 1 if config.workers is None and spec.given is not None else config.workers

    if config.resume is None:
        folder = output_folder(config.out, f"evaluate-{_as_file_name(spec.name)}", *FILES)
        save_settings(folder, {key: value for key, value in values.items() if key not in _FREE_ON_RESUME})
    else:
        folder = resumed_folder(config.resume)
    table = ResultsTable(folder, [each.name for each in specs], [scenario.name for scenario in scenarios], config.seeds)
    replays = config.replay_files(scenarios, folder)
    jobs = [
        EpisodeJob(each, scenario, seed, replays.get((scenario.name, seed), ()) if each is spec else (), config.engine)
        for each in specs
        for scenario in scenarios
        for seed in config.seeds
        if not table.has(each.name, scenario.name, seed)
    ]
    quiet = False if "ipykernel" in sys.modules else None  # None: no bar unless there is a terminal
    try:
        with executor.start(count, max(len(jobs), 1)) as workers:
            finished = play_jobs(jobs, workers)
            for result in tqdm(finished, "evaluating", len(jobs), unit="episode", leave=False, disable=quiet):
                table.add(result)
    except LabError:
        raise
    except BaseException:
        if not request.objects.keys() & {"policy", "cases"}:
            print(f"Carry on with: flatland-lab evaluate resume={folder}", file=sys.stderr)
        raise

    contenders = [table.results(each.name) for each in specs]
    write_report(folder / REPORT, scenarios, contenders, {episode: files[0] for episode, files in replays.items()})
    print_summary(scenarios, contenders[0])
    if len(contenders) > 1:
        print_comparison(contenders)
    print(f"Results: {folder / RESULTS}\nReport: {folder / REPORT}")
    if replays:
        print(f"Replays: {folder / REPLAYS}")
    return folder, contenders[0]


def _as_file_name(name: str) -> str:
    return re.sub(r"[^\w.]+", "-", name)


def _named_apart(scenarios: list[Scenario]) -> list[Scenario]:
    """Rows are known by their case's name, and scenarios from one generator share theirs."""
    counts = Counter(scenario.name for scenario in scenarios)
    return [
        scenario if counts[scenario.name] == 1 else replace(scenario, name=f"{scenario.name}#{number}")
        for number, scenario in enumerate(scenarios)
    ]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _names(setting: str, value: Any, expected: str) -> list[str]:
    if not all(type(name) in (str, int) for name in _listed(value)):
        raise LabError(f"{setting} must be {expected}, not {value}")
    return [str(name) for name in _listed(value)]


def _picks(name: str, scenario: Scenario) -> bool:
    """``Test_1`` picks ``generated/Test_1/Level_0``, but not ``Test_10/Level_0``."""
    return name == "all" or f"/{name}/" in f"/{scenario.name}/"


def _resumed(request: Request) -> SavedEvaluation:
    """The command line may only repeat the saved settings."""
    given, folder = request.values, Path(str(request.values["resume"])).expanduser()
    if given["out"] is not None and Path(str(given["out"])).expanduser().resolve() != folder.resolve():
        raise LabError("resume= carries on in the evaluation's own folder; leave out= away")
    saved, started_in, default_mask = read_settings(folder)
    defaults = compose("evaluate")
    saved = {"rewards": None, "engine": "flatland"} | saved  # format 1 had neither
    if isinstance(changes := changes_to_mask(request), dict) and isinstance(saved.get("mask"), dict):
        given = given | {"mask": saved["mask"] | changes}
    for key, value in given.items():
        if key not in _FREE_ON_RESUME and value not in (defaults.get(key), saved.get(key)):
            raise LabError(f"{key}={value} cannot change on resume; the evaluation has {saved.get(key)}")
    for key in ("policy", "cases"):
        if saved.get(key) == GIVEN != given[key]:
            raise LabError(f"resume: {key} was an object; carry on by lab.evaluate, and give {key}= again")
    for key in ("policy", "obs_builder", "baselines"):
        if given[key] != saved.get(key) and "." in str(saved.get(key)):
            raise LabError(f"resume: a saved file never imports code, so give {key}={saved[key]} again")
    values = given | saved
    started_in = started_in if started_in.is_dir() else Path.cwd()
    if values["checkpoint"] is not None:
        values["checkpoint"] = str(started_in / Path(str(values["checkpoint"])).expanduser())
    return SavedEvaluation(values, started_in, default_mask)
