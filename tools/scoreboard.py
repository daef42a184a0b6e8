"""Rebuilds the scoreboard's raw results, and prints the tables of docs/results.md.

    python tools/scoreboard.py [TASK ...]

It trains what is not yet in runs/recipes, and scores each entry whose file is not in scoreboard/. So remove a file to
have it made again, or pass --again for all. Everything takes several hours on two cores. Entries that others have
added are shown, and left as they are.
"""

import argparse
import runpy
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from recipes import LONG_RUNS, SEEDS, Recipe, quietly

import flatland_rl_lab as lab
from flatland_rl_lab.scoring.entries import file_stem, read_entry, scoreboard, scoreboard_folder
from flatland_rl_lab.scoring.estimates import OVERALL, score_table
from flatland_rl_lab.scoring.report import ENTRIES, with_interval
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.workers import LocalExecutor, Workers

ROOT = Path(__file__).parents[1]
BUDGET = 1_000_000
"""Decisions for each run."""
LEARNED_TASKS, SEARCHING_TASKS = ("free", "interlocked", "cpr"), ("timed", "planned")
LEARNERS: dict[str, tuple[str, dict[str, Any]]] = {
    "dqn": ("dqn", {"teacher": "none", "agent.schedule": BUDGET}),
    "dqn with teacher": ("dqn", {"teacher": "planner", "agent.schedule": BUDGET}),
    "ippo": ("ippo", {"teacher": "none", "agent.schedule": BUDGET}),
    "bc": ("bc", {"teacher": "planner"}),
    "SB3 MaskablePPO": ("ppo", {"teacher": "none"}),
}
NO_SEARCH = ("free", "interlocked")
"""The tasks that also have rows for the other networks, and for the examples."""
IN_TORCH = {"teacher": "none", "agent.schedule": BUDGET, "agent.collectors": 1, "validation.times": 2}
"""On one core, a second collector would only halve the batches. A validation takes a minute."""
NETWORKS = {f"ippo, {network}": ("ippo", IN_TORCH | {"network": network}) for network in ("recurrent", "transformer")}
EXAMPLES = {"SB3 recipe": "examples/stable_baselines.py", "single-file PPO": "examples/cleanrl_ppo.py"}


class Row(NamedTuple):
    task: str
    name: str
    runs: list[Recipe]
    """None of them for a rule, a shipped checkpoint or an example."""
    policy: str = ""

    @property
    def file(self) -> Path:
        folder = scoreboard_folder() / ("" if self.policy == "planner" else load_task(self.task).name)
        return folder / f"{file_stem(self.name)}.json"

    def make(self) -> None:
        for run in self.runs:
            run.train()
        members: list[Any] = [str(run.folder) for run in self.runs] or [self.policy]
        began = time.perf_counter()
        if self.name in EXAMPLES:
            torch.set_num_threads(1)
            members = [runpy.run_path(str(ROOT / EXAMPLES[self.name]))["train"](self.task, BUDGET, seed=0, workers=1)]
        seconds = round(time.perf_counter() - began, 1)
        with tempfile.TemporaryDirectory() as out:
            lab.score({self.name: members}, self.task, seeds=list(SEEDS), baselines=[], workers=1, out=out)
            entry = read_entry(Path(out, ENTRIES, self.file.name), load_task(self.task).name)
        if self.name in EXAMPLES:
            entry.runs[0].decisions, entry.runs[0].seconds = BUDGET, seconds
        replace(entry, about=self.about).save(self.file.parent)

    @property
    def about(self) -> str:
        if self.name in EXAMPLES:
            return f"python {EXAMPLES[self.name]} --task {self.task}"
        if not self.runs:
            return f"flatland-lab score runs={self.policy}"
        settings = " ".join(f"{key}={value}" for key, value in self.runs[0].settings)
        return f"flatland-lab train task={self.task} agent={self.runs[0].policy} {settings} workers=1"


def rows_of(task: str) -> Iterator[Row]:
    yield from (Row(task, policy, [], policy) for policy in ("planner", "teacher", "random", "greedy", "threshold"))
    if task in (*SEARCHING_TASKS, "interlocked"):  # no other row has their shipped run
        yield Row(task, "dqn, shipped", [], "dqn")
    if task in SEARCHING_TASKS:
        return
    for name, (agent, own) in (LEARNERS | NETWORKS if task in NO_SEARCH else LEARNERS).items():
        settings = {"agent.decisions": BUDGET, "validation.times": 5} | own
        yield Row(task, name, [Recipe(task, agent, seed, tuple(settings.items())) for seed in SEEDS])
    yield from (Row(task, name, []) for name in EXAMPLES if task in NO_SEARCH)
    for agent in ("dqn", "ippo"):
        if runs := [run for run in LONG_RUNS if (run.task, run.policy) == (task, agent)]:
            yield Row(task, f"{agent}, long", runs)


def markdown(task: str, workers: Workers | None = None) -> str:
    table = score_table(scoreboard(load_task(task).name), load_task(task).name, workers)
    lines = [
        "| Entry | Seeds | Decisions | Seconds | Scaled | Gap closed | Arrived | Deadlocked | Score | Worst kind |"
    ]
    lines += ["|---|--:|--:|--:|--:|--:|--:|--:|--:|---|"]
    overall = table[table["kind"] == OVERALL].fillna({"decisions": 0, "seconds": 0})
    for row in overall.sort_values("scaled", ascending=False).to_dict("records"):
        kinds = table[table["entry"] == row["entry"]].set_index("kind")["scaled"].drop(OVERALL)
        cells = [row["entry"] + " *" * bool(row["changed"]), str(row["seeds"])]
        cells += [
            f"{row['decisions'] / 1e6:.1f}M" * bool(row["decisions"]),
            f"{row['seconds']:.0f}" * bool(row["seconds"]),
        ]
        cells += [
            with_interval(row, "scaled"),
            with_interval(row, "gap_closed"),
            f"{row['arrived_mean']:.1%}",
            f"{row['deadlocked_mean']:.1%}",
            f"{row['score_mean']:.3f}",
        ]
        cells += [f"{kinds.idxmin()}, {kinds.min():z.2f}" * (row["entry"] not in ("planner", "random"))]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="by default all")
    parser.add_argument("--again", action="store_true", help="score every entry anew")
    options = parser.parse_args()
    tasks = options.tasks or [*LEARNED_TASKS, *SEARCHING_TASKS]
    if unknown := set(tasks) - {*LEARNED_TASKS, *SEARCHING_TASKS}:
        parser.error(f"{min(unknown)} is none of {', '.join([*LEARNED_TASKS, *SEARCHING_TASKS])}")
    rows = {row.file: row for task in tasks for row in rows_of(task) if options.again or not row.file.exists()}
    with LocalExecutor().start(None) as workers:
        workers.map([partial(quietly, row.make) for row in rows.values()], "entries" if rows else None)
        for task in tasks:
            print(f"\n{task}\n\n{markdown(task, workers)}")


if __name__ == "__main__":
    main()
