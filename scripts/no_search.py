"""Trains and scores the learners on the tasks free and interlocked, and prints the tables of docs/results.md.

    python scripts/no_search.py CASES [TABLE ...]

CASES is a folder with the official files in round2/, lines/ and flatland3-benchmarks/. Work goes to runs/no_search, and
what is finished there is not done again. All tables take about two hours on two cores.
"""

import contextlib
import functools
import io
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.workers import LocalExecutor

FOLDER = Path("runs/no_search")
TASKS, SEEDS = ("interlocked", "free"), range(3)
ROUND2, FLATLAND3, LEVEL_0 = "{}/round2", "flatland3", "flatland3/Test_*/Level_0"
BROKEN, LINES = "{}/flatland3-benchmarks/metadata.csv", "{}/lines"
SHORT = {"agent.decisions": 2_000_000, "agent.schedule": 2_000_000, "validation.times": 4}


class Entry(NamedTuple):
    task: str
    policy: str
    seed: int | None = None
    """For a learner."""
    recipe: tuple[tuple[str, Any], ...] = (("experiment", "long"),)

    @property
    def name(self) -> str:
        parts = [] if self.seed is None else [f"seed={self.seed}", *(f"{key}={value}" for key, value in self.recipe)]
        return re.sub(r"\W+", "-", " ".join([self.task, self.policy, *parts]))

    def trained(self) -> Path:
        folder = FOLDER / self.name
        how = {"resume" if (folder / "config.yaml").exists() else "out": folder}
        return lab.train(
            task=self.task, agent=self.policy, seed=self.seed, workers=1, **dict(self.recipe), **how
        ).folder

    def results(self, cases: str, official: str, engine: str = "twin") -> pd.DataFrame:
        folder = FOLDER / "scores" / self.name / re.sub(r"\W+", "-", f"{engine}{cases}")
        if not (folder / "report.html").exists():
            how = {"resume" if (folder / "evaluation.json").exists() else "out": folder}
            settings: dict[str, Any] = {"rewards": "ecml2026"} if cases == LINES else {}
            settings |= {"task": self.task, "engine": engine, "baselines": [], "workers": 1}
            policy = self.policy if self.seed is None else FOLDER / self.name
            lab.evaluate(policy, loaded(cases.format(official)), **settings, **how)
        return pd.read_csv(folder / "results.csv")


@functools.cache
def loaded(cases: str) -> list[lab.Scenario]:
    return lab.load_cases(cases)


def share(table: pd.DataFrame, column: str) -> str:
    return f"{(table[column] / table['trains']).mean():.1%}"


def on_round2(entry: Entry, official: str) -> dict[str, str]:
    table = entry.results(ROUND2, official, "flatland")
    shown = {"Arrived": share(table, "arrived"), "Deadlocked": share(table, "deadlocked")}
    return shown | {"`mean_arrival`": f"{table['mean_arrival'].mean():.3f}"}


def on_twin(entry: Entry, official: str) -> dict[str, str]:
    usual, broken, lines = (entry.results(cases, official) for cases in (FLATLAND3, BROKEN, LINES))
    return {
        "Flatland 3: score": f"{150 * usual['score'].mean():.1f}",
        "Arrived": share(usual, "arrived"),
        "Deadlocked": share(usual, "deadlocked"),
        "Frequent malfunctions: score": f"{150 * broken['score'].mean():.1f}",
        "Lines: score": f"{lines['score'].mean():.3f}",
    }


def on_both_engines(entry: Entry, official: str) -> dict[str, str]:
    stock, twin = (entry.results(LEVEL_0, official, engine) for engine in ("flatland", "twin"))
    gaps = 150 * (stock["score"] - twin["score"])
    shown = {"Stock": f"{150 * stock['score'].mean():.1f}", "Twin": f"{150 * twin['score'].mean():.1f}"}
    return shown | {"Difference": f"{gaps.mean():+.1f} ± {gaps.sem():.1f}"}


def in_validation(entry: Entry, _: str) -> dict[str, str]:
    result = load_checkpoint(FOLDER / entry.name).notes["validation"]
    shown = {"Arrived": f"{result['arrived']:.1%}", "`mean_arrival`": f"{result['mean_arrival']:.3f}"}
    return {"Settings": str(dict(entry.recipe).get("teacher")), **shown, "Score": f"{result['score']:.3f}"}


LEARNERS = {
    ("interlocked", "dqn"): SEEDS,
    ("interlocked", "ippo"): [0],
    ("free", "ippo"): SEEDS,
    ("free", "dqn"): SEEDS,
}
LEARNED = [Entry(task, agent, seed) for (task, agent), seeds in LEARNERS.items() for seed in seeds]
RULES = [Entry(task, rule) for task in TASKS for rule in ("threshold", "greedy", "random")]
TAUGHT = [
    Entry(task, "dqn", seed, (("teacher", teacher), *SHORT.items()))
    for task in TASKS
    for teacher in ("none", "planner")
    for seed in SEEDS
]
TABLES: dict[str, tuple[Callable[[Entry, str], dict[str, str]], list[Entry]]] = {
    "twin": (on_twin, LEARNED + RULES),
    "round2": (on_round2, LEARNED + RULES),
    "engines": (on_both_engines, [entry for entry in LEARNED if entry.seed == 0]),
    "teacher": (in_validation, TAUGHT),
}


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments)


def main(official: str, *tables: str) -> None:
    with LocalExecutor().start(None) as workers:
        for name in tables or TABLES:
            figures, entries = TABLES[name]
            entries = sorted(entries, key=lambda entry: TASKS.index(entry.task))
            workers.map([partial(quietly, entry.trained) for entry in entries if entry.seed is not None])
            rows = workers.map([partial(quietly, figures, entry, official) for entry in entries])
            print(f"\n{name}\n\n| Task | Policy | {' | '.join(rows[0])} |\n|---|---|{'--:|' * len(rows[0])}")
            for entry, row in zip(entries, rows, strict=True):
                seed = "" if entry.seed is None else f", seed {entry.seed}"
                print(f"| `{entry.task}` | `{entry.policy}`{seed} | {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(TABLES):
        sys.exit(f"{__doc__}\nTables: {', '.join(TABLES)}")
    main(*sys.argv[1:])
