"""One scoring, from its settings to its folder."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from pandas import DataFrame

from flatland_rl_lab._io.progress import with_progress
from flatland_rl_lab.api.runner.contenders import (
    Contender,
    Named,
    contenders_of,
    grouped,
    is_saved_entry,
    listed,
    takes_a_builder,
    task_of,
)
from flatland_rl_lab.api.runner.folders import output_folder, resumable
from flatland_rl_lab.api.runner.journal import Journal, read_episodes, write_episodes
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.api.settings.of_evaluation import checked_seeds
from flatland_rl_lab.api.settings.resuming import folder_to_resume
from flatland_rl_lab.api.settings.schemas import build, build_part
from flatland_rl_lab.errors import LabError, check_choice, check_range, naming
from flatland_rl_lab.evaluation.episodes import EpisodeJob, play_in_batches, play_jobs
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.evaluation.results import ENGINES
from flatland_rl_lab.scoring.entries import (
    FIGURES,
    Entry,
    ScoredRun,
    merged,
    read_entry,
    save_entries,
    scoreboard,
    with_training,
)
from flatland_rl_lab.scoring.estimates import score_table
from flatland_rl_lab.scoring.frozen import frozen_set_of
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
    resume: str | None
    training: Any = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        self.seeds = checked_seeds(self.seeds)
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)


def run_scoring(request: Request) -> tuple[Path, DataFrame]:
    """Returns the folder, and the rows of its ``scores.csv``."""
    config = build(ScoreConfig, request.values if request.values["resume"] is None else _resumed(request))
    members = listed(request.objects.get("runs", config.runs))
    task = task_of(member for _, member in members) if config.task is None else load_task(config.task).name
    builder = request.objects.get("obs_builder", config.obs_builder)
    if builder is not None and not any(takes_a_builder(member) for _, member in members):
        raise LabError("obs_builder is for other people's policies; a run or a function brings its own observation")
    saved = [(name, read_entry(member, task)) for name, member in members if is_saved_entry(member)]
    to_play = [
        (name, contender)
        for name, member in members
        if not is_saved_entry(member)
        for contender in contenders_of(member, task, config.seeds, builder)
    ]
    groups, baselines = grouped(to_play), _baselines(config.baselines, task)
    executor = build_part("executor", config.executor, EXECUTORS)
    training = request.objects.get("training", config.training)
    _entries(saved)  # whatever is wrong with these two shows before the first episode
    _check_training(
        training, Counter([name for name, _ in to_play] + [name for name, each in saved for _ in each.runs])
    )

    is_begun = config.out is not None and Journal(Path(config.out).expanduser()).exists
    folder = output_folder(config.out, f"score-{task}", *([] if is_begun else FILES))
    journal, names = Journal(folder), {name for name, _ in members}
    journal.begin(_to_resume(config, members, task, builder))
    played: list[tuple[str | None, Entry]] = []
    hint = nullcontext() if any(each.spec.given is not None for _, each in to_play) else resumable("score", folder)
    with hint, executor.start(config.workers) as workers:
        for name, contenders in groups:
            stays_here = config.workers is None and any(each.spec.given is not None for each in contenders)
            entry = play_entry(name, contenders, task, config.engine, Workers() if stays_here else workers, journal)
            played.append((name if name in names else None, entry))
        entries = [_trained(entry, (training or {}).get(entry.name)) for entry in _entries(saved + played)]
        save_entries(entries, folder / ENTRIES)
        for baseline in baselines:
            own = next((entry for entry in entries if entry.name == baseline.name), None)
            if own is None or not _repeats(own, baseline):
                entries.append(replace(baseline, name=_unused(baseline.name + " (scoreboard)" * bool(own), entries)))
        table = score_table(entries, task, workers)
        write_report(folder, task, entries, table)
    journal.remove()
    print_scores(task, entries, table)
    print(f"Scores: {folder / SCORES}\nPage: {folder / PAGE}")
    return folder, table


def play_entry(
    name: str,
    contenders: Sequence[Contender],
    task: str,
    engine: str,
    workers: Workers,
    journal: Journal | None = None,
) -> Entry:
    """A policy that needs a ``RailEnv`` plays on one, whatever the ``engine``."""
    frozen = frozen_set_of(task)
    engine = engine if all(each.plays_on_twin for each in contenders) else "flatland"
    runs = [
        ScoredRun(place if each.seed is None else each.seed, _episodes(name, each, task, engine, workers, journal))
        for place, each in enumerate(contenders)
    ]
    runs = [replace(run, **each.training()) if each.notes else run for run, each in zip(runs, contenders, strict=True)]
    changed = sorted({part for each in contenders for part in each.changed(task)})
    has_task = not all(isinstance(each.policy, PlannerPolicy) for each in contenders)
    about = " ".join(f"{key}={value}" for key, value in contenders[0].differences.items())
    return Entry(name, task if has_task else None, frozen.name, engine, runs, changed, about)


def _episodes(
    name: str, who: Contender, task: str, engine: str, workers: Workers, journal: Journal | None
) -> dict[str, list[float]]:
    scenarios, file = frozen_set_of(task).scenarios, journal and journal.file_for(who.spec, task, engine)
    done = read_episodes(file) if file else {}
    played: Iterator[tuple[int, Any]]
    if engine == "twin" and (at_once := getattr(who.policy, "episodes_at_once", 1)) > 1:
        played = play_in_batches(who.spec, scenarios, at_once, workers, set(done))
    else:
        jobs = [EpisodeJob(who.spec, each, seed, (), engine) for seed, each in enumerate(scenarios) if seed not in done]
        played = ((result.seed, result) for result in play_jobs(jobs, workers))
    for seed, result in with_progress(played, name, len(scenarios) - len(done), "episode"):
        done[seed] = [round(getattr(result, figure), 6) for figure in FIGURES]
        if file:
            write_episodes(file, done)
    return {figure: [done[seed][place] for seed in sorted(done)] for place, figure in enumerate(FIGURES)}


def _entries(parts: Sequence[tuple[str | None, Entry]]) -> list[Entry]:
    """Those that were given one name make one entry."""
    groups: dict[str | int, list[Entry]] = defaultdict(list)
    for place, (name, part) in enumerate(parts):
        groups[place if name is None else name].append(part if name is None else replace(part, name=name))
    entries: list[Entry] = []
    for group in groups.values():
        with naming(f"runs: {group[0].name}"):
            entries.append(replace(merged(group), name=_unused(group[0].name, entries)))
    return entries


def _check_training(training: Any, runs_by_name: Mapping[str | None, int]) -> None:
    if training is not None and not isinstance(training, Mapping):
        raise LabError(f"training must be a dict by the names of entries, not {training!r}")
    for name, given in (training or {}).items():
        if name not in runs_by_name or name is None:
            raise LabError(f"training: no entry is called {name}; name it in runs, as in runs={{{name}: [...]}}")
        _trained(Entry(name, None, "", "", [ScoredRun(0, {})] * runs_by_name[name]), given)


def _trained(entry: Entry, given: Any) -> Entry:
    """``given`` is the training of each of its runs, or one for all."""
    if given is None:
        return entry
    with naming(f"training: {entry.name}"):
        each = given if isinstance(given, list | tuple) else [given] * len(entry.runs)
        if len(each) != len(entry.runs):
            raise LabError(f"it has {len(entry.runs)} runs, not {len(each)}")
        return replace(entry, runs=list(map(with_training, entry.runs, each)))


def _to_resume(config: ScoreConfig, members: Named, task: str, builder: Any) -> dict[str, Any]:
    """The settings to save. A saved file never imports code, so the runs are left out if any needs that."""
    runs: dict[str | None, list[str]] = defaultdict(list)
    for name, member in members:
        runs[name].append(str(member))
    needs_code = builder is not None or not all(isinstance(each, Path) or each in list(POLICIES) for _, each in members)
    settings = {"task": task, "engine": config.engine, "seeds": config.seeds, "baselines": config.baselines}
    return settings | {"runs": None if needs_code else runs.get(None, dict(runs))}


def _resumed(request: Request) -> dict[str, Any]:
    """The saved settings, but for those that are given again. Episodes are kept by what played them."""
    folder, given = folder_to_resume(request), request.values
    saved = Journal(folder).settings()
    if "runs" not in request.objects and given["runs"] is None:
        paths_or_names = (isinstance(each, Path) or each in POLICIES for _, each in listed(saved.get("runs") or "dqn"))
        if saved.get("runs") is None or not all(paths_or_names):
            raise LabError("resume: a saved file never imports code, so give runs= again")
    typed = {key.partition(".")[0] for key in request.typed if given.get(key) is not None}
    kept = saved.keys() & {"task", "engine", "seeds", "baselines", "runs"} - typed
    return given | {key: saved[key] for key in kept} | {"out": str(folder)}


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
    taken = {entry.name for entry in entries}
    numbered = (name if number == 1 else f"{number}: {name}" for number in count(1))
    return next(each for each in numbered if each not in taken)
