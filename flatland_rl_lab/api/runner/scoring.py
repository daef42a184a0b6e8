"""One scoring, from its settings to its folder."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pandas import DataFrame
from tqdm import tqdm

from flatland_rl_lab.api.runner.contenders import Contender, contenders_of, grouped, is_saved_entry, listed, task_of
from flatland_rl_lab.api.runner.folders import output_folder
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.api.settings.of_evaluation import checked_seeds
from flatland_rl_lab.api.settings.schemas import build, build_part
from flatland_rl_lab.errors import check_choice, check_range
from flatland_rl_lab.evaluation.episodes import EpisodeJob, play_in_batches, play_jobs
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.evaluation.results import ENGINES
from flatland_rl_lab.scoring.entries import FIGURES, Entry, ScoredRun, file_stem, read_entry, scoreboard
from flatland_rl_lab.scoring.estimates import score_table
from flatland_rl_lab.scoring.frozen import FrozenSet, frozen_set_of
from flatland_rl_lab.scoring.report import ENTRIES, FILES, PAGE, SCORES, print_scores, write_report
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.workers import EXECUTORS, Workers

_USUAL_BASELINES = ("planner", "threshold", "random")


@dataclass
class ScoreConfig:
    task: str | None
    runs: Any
    obs_builder: str | None
    engine: str
    seeds: Any
    baselines: Any
    executor: Any
    workers: int | None
    out: str | None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        self.seeds = checked_seeds(self.seeds)
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)


def run_scoring(request: Request) -> tuple[Path, DataFrame]:
    """Returns the folder, and the rows of its ``scores.csv``."""
    config = build(ScoreConfig, request.values)
    members = listed(request.objects.get("runs", config.runs))
    task = task_of(member for _, member in members) if config.task is None else load_task(config.task).name
    builder = request.objects.get("obs_builder", config.obs_builder)
    saved = [(name, read_entry(member, task)) for name, member in members if is_saved_entry(member)]
    to_play = grouped(
        [
            (name, contender)
            for name, member in members
            if not is_saved_entry(member)
            for contender in contenders_of(member, task, config.seeds, builder)
        ]
    )
    baselines = _baselines(config.baselines, task)
    executor = build_part("executor", config.executor, EXECUTORS)

    folder = output_folder(config.out, f"score-{task}", *FILES)
    entries: list[Entry] = []

    def keep(entry: Entry, name: str) -> None:
        entries.append(replace(entry, name=_unused(name, entries)))
        entries[-1].save(folder / ENTRIES)

    for name, entry in saved:
        keep(entry, name or entry.name)
    with executor.start(config.workers) as workers:
        for name, contenders in to_play:
            stays_here = config.workers is None and any(each.spec.given is not None for each in contenders)
            keep(play_entry(name, contenders, task, config.engine, Workers() if stays_here else workers), name)
        for baseline in baselines:
            own = next((entry for entry in entries if entry.name == baseline.name), None)
            if own is None or not _repeats(own, baseline):
                entries.append(replace(baseline, name=_unused(baseline.name + " (scoreboard)" * bool(own), entries)))
        table = score_table(entries, task, workers)
    write_report(folder, task, entries, table)
    print_scores(task, entries, table)
    print(f"Scores: {folder / SCORES}\nPage: {folder / PAGE}")
    return folder, table


def play_entry(name: str, contenders: Sequence[Contender], task: str, engine: str, workers: Workers) -> Entry:
    """A policy that needs a ``RailEnv`` plays on one, whatever the ``engine``."""
    frozen = frozen_set_of(task)
    engine = engine if all(each.plays_on_twin for each in contenders) else "flatland"
    runs = [
        ScoredRun(place if each.seed is None else each.seed, _episodes(name, each, frozen, engine, workers))
        for place, each in enumerate(contenders)
    ]
    runs = [replace(run, **each.training()) if each.notes else run for run, each in zip(runs, contenders, strict=True)]
    changed = sorted({part for each in contenders for part in each.changed(task)})
    has_task = not all(isinstance(each.policy, PlannerPolicy) for each in contenders)
    about = " ".join(f"{key}={value}" for key, value in contenders[0].differences.items())
    return Entry(name, task if has_task else None, frozen.name, engine, runs, changed, about)


def _episodes(name: str, who: Contender, frozen: FrozenSet, engine: str, workers: Workers) -> dict[str, list[float]]:
    played: Iterator[tuple[int, Any]]
    if engine == "twin" and (at_once := getattr(who.policy, "episodes_at_once", 1)) > 1:
        played = play_in_batches(who.spec, frozen.scenarios, at_once, workers)
    else:
        jobs = [EpisodeJob(who.spec, scenario, seed, (), engine) for seed, scenario in enumerate(frozen.scenarios)]
        played = ((result.seed, result) for result in play_jobs(jobs, workers))
    quiet = False if "ipykernel" in sys.modules else None  # None: no bar unless there is a terminal
    results = dict(iter(tqdm(played, name, len(frozen.scenarios), unit="episode", leave=False, disable=quiet)))
    return {figure: [round(getattr(results[seed], figure), 6) for seed in sorted(results)] for figure in FIGURES}


def _baselines(names: Any, task: str) -> list[Entry]:
    board = {entry.name: entry for entry in scoreboard(task)}
    if names == "all":
        return list(board.values())
    if names is None:
        return [board[name] for name in _USUAL_BASELINES if name in board]
    names = names if isinstance(names, list) else [names]
    for name in names:
        check_choice("baselines", name, list(board))
    return [board[name] for name in dict.fromkeys(names)]


def _repeats(own: Entry, baseline: Entry) -> bool:
    """Whether the scoreboard's entry of the same name would only show the same policy again."""
    return own.runs[0].episodes == baseline.runs[0].episodes


def _unused(name: str, entries: Sequence[Entry]) -> str:
    """No two entries share a name, or a file."""
    taken = {file_stem(entry.name) for entry in entries}
    numbered = (name if number == 1 else f"{number}: {name}" for number in count(1))
    return next(each for each in numbered if file_stem(each) not in taken)
