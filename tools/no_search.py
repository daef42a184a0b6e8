"""Trains and scores the learners on the tasks free and interlocked, and prints the tables of docs/results.md.

    python tools/no_search.py CASES [TABLE ...]

CASES is a folder with the official files in round2/, lines/ and flatland3-benchmarks/. Work goes to runs/recipes, and
what is finished there is not done again. All tables take about three hours on two cores.
"""

import functools
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from recipes import FOLDER, LONG_RUNS, LONGEST_RUN, SHIPPED, Recipe, quietly

import flatland_rl_lab as lab
from flatland_rl_lab.workers import LocalExecutor

TASKS = "interlocked", "free"
ROUND2, FLATLAND3, LEVEL_0 = "{}/round2", "flatland3", "flatland3/Test_*/Level_0"
BROKEN, LINES = "{}/flatland3-benchmarks/metadata.csv", "{}/lines"


def results(entry: Recipe, cases: str, official: str, engine: str = "twin") -> pd.DataFrame:
    folder = FOLDER / "scores" / entry.folder.name / re.sub(r"\W+", "-", f"{engine}{cases}")
    if not (folder / "report.html").exists():
        how: dict[str, Any] = {"resume" if (folder / "evaluation.json").exists() else "out": folder}
        settings: dict[str, Any] = {"rewards": "ecml2026"} if cases == LINES else {}
        settings |= {"task": entry.task, "engine": engine, "baselines": [], "workers": 1}
        policy = entry.policy if entry.seed is None else entry.folder
        lab.evaluate(policy, loaded(cases.format(official)), **settings, **how)
    return pd.read_csv(folder / "results.csv")


@functools.cache
def loaded(cases: str) -> list[lab.Scenario]:
    return lab.load_cases(cases)


def share(table: pd.DataFrame, column: str) -> str:
    return f"{(table[column] / table['trains']).mean():.1%}"


def on_round2(entry: Recipe, official: str) -> dict[str, str]:
    table = results(entry, ROUND2, official, "flatland")
    shown = {"Arrived": share(table, "arrived"), "Deadlocked": share(table, "deadlocked")}
    return shown | {"`mean_arrival`": f"{table['mean_arrival'].mean():.3f}"}


def on_twin(entry: Recipe, official: str) -> dict[str, str]:
    usual, broken, lines = (results(entry, cases, official) for cases in (FLATLAND3, BROKEN, LINES))
    return {
        "Flatland 3: score": f"{150 * usual['score'].mean():.1f}",
        "Arrived": share(usual, "arrived"),
        "Deadlocked": share(usual, "deadlocked"),
        "Frequent malfunctions: score": f"{150 * broken['score'].mean():.1f}",
        "Lines: score": f"{lines['score'].mean():.3f}",
    }


def on_both_engines(entry: Recipe, official: str) -> dict[str, str]:
    stock, twin = (results(entry, LEVEL_0, official, engine) for engine in ("flatland", "twin"))
    gaps = 150 * (stock["score"] - twin["score"])
    shown = {"Stock": f"{150 * stock['score'].mean():.1f}", "Twin": f"{150 * twin['score'].mean():.1f}"}
    return shown | {"Difference": f"{gaps.mean():+.1f} ± {gaps.sem():.1f}"}


DEFAULT_RUN = Recipe("interlocked", "dqn", 0, settings=())
RULES = [Recipe(task, rule) for task in TASKS for rule in ("threshold", "random")]
TABLES: dict[str, tuple[Callable[[Recipe, str], dict[str, str]], list[Recipe]]] = {
    "twin": (on_twin, [DEFAULT_RUN, LONGEST_RUN, *LONG_RUNS, *RULES]),
    "round2": (on_round2, [DEFAULT_RUN, LONGEST_RUN, *LONG_RUNS, *RULES]),
    "engines": (on_both_engines, SHIPPED),
}


def main(official: str, *tables: str) -> None:
    with LocalExecutor().start(None) as workers:
        for name in tables or TABLES:
            figures, entries = TABLES[name]
            entries = sorted(entries, key=lambda entry: TASKS.index(entry.task))
            workers.map([partial(quietly, entry.train) for entry in entries if entry.seed is not None])
            rows = workers.map([partial(quietly, figures, entry, official) for entry in entries])
            print(f"\n{name}\n\n| Task | Policy | {' | '.join(rows[0])} |\n|---|---|{'--:|' * len(rows[0])}")
            for entry, row in zip(entries, rows, strict=True):
                seed = "" if entry.seed is None else f", seed {entry.seed}"
                seed += ", default run" * (entry == DEFAULT_RUN) + ", shipped" * (entry in SHIPPED)
                print(f"| `{entry.task}` | `{entry.policy}`{seed} | {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(TABLES):
        sys.exit(f"{__doc__}\nTables: {', '.join(TABLES)}")
    main(*sys.argv[1:])
