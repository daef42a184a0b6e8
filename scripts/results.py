"""Rebuilds the tables of docs/results.md and docs/methods.md, and prints them as Markdown.

    python scripts/results.py CASES [TABLE ...]

CASES is a folder with the official files in round1/ and round2/. Work goes to runs/results, and what is finished there
is not done again. All tables take about an hour and a half on two cores.
"""

import csv
import re
import shutil
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import yaml

from flatland_rl_lab import MapPool
from flatland_rl_lab.workers import available_cores

FOLDER = Path("runs/results")
Results = list[dict[str, str]]


class Row(NamedTuple):
    settings: str
    """For training if they name an agent, for solving if they name a solver, and otherwise for evaluation."""
    cases: str = "official/round2"
    seeds: int = 1


DQN, DQN_CPR, SINGLE = "agent=dqn mask=timed seed=0", "agent=dqn mask=cpr seed=0", "agent=dqn experiment=single_train"
ON_TIMED = "policy=planner", DQN, "policy=greedy mask=timed", "policy=random mask=timed"
SHORT = "agent=dqn mask={} agent.decisions=150_000 agent.schedule=150_000 validation.maps=12"
LEARNERS = "agent=bc mask={} validation.maps=12", f"{SHORT} teacher=none", SHORT
CONCATENATED = "agent.network.state=concatenated"
SMALLER = "round2/Test_[0-5]/Level_0"
SOLVERS = (
    "arc_flow",
    *(f"cbs solver.tie_break={letter}" for letter in "ABCD"),
    "od_id",
    "anytime",
    "anytime solver.grouping=priority",
)
ROUND1 = "solver.fallback=false objective=makespan time_limit=10"

TABLES = {
    "round2": [
        Row(settings, seeds=3) for settings in (*ON_TIMED[:3], DQN_CPR, "policy=greedy mask=cpr", "policy=cpr order=A")
    ],
    "seeds": [Row(f"agent=dqn mask=timed seed={seed}") for seed in range(3)],
    "crowded": [Row(settings, "crowded", 3) for settings in ON_TIMED[1:]],
    "flatland3": [*(Row(settings, "flatland3/*/Level_[01]") for settings in ON_TIMED), Row(ON_TIMED[0], "flatland3")],
    "teacher": [
        Row(settings.format(mask), SMALLER)
        for mask in ("none", "cpr", "timed")
        for settings in ("policy=random mask={}", "policy=greedy mask={}", *LEARNERS)
    ]
    + [Row("policy=planner", SMALLER)],
    "ppo": [Row(settings) for settings in ("agent=ppo mask=timed seed=0", *ON_TIMED[2:])],
    "thesis": [
        Row(settings, "official/round2/Test_2", 3)
        for settings in (
            *(f"agent=dqn experiment=thesis_{name}" for name in "ab"),
            "policy=greedy mask=cpr",
            "policy=random mask=cpr",
        )
    ],
    "masks": [
        Row(f"policy=greedy mask={mask}", "round2/Test_0") for mask in ("none", "intersection", "mapf", "cpr", "timed")
    ],
    "single": [
        Row("agent=tabular experiment=fixed_map", "training map"),
        *(
            Row(f"{SINGLE} {change}".strip(), "single/large")
            for change in ("", CONCATENATED, f"{CONCATENATED} env.action_mapping=false", "env.decisions_only=false")
        ),
        Row("policy=random mask=none", "single/large"),
        Row("agent=dqn experiment=single_train_global", "single/small"),
        Row("policy=random mask=none", "single/small"),
    ],
    "solvers": [Row(f"solver={solver} {ROUND1}", "official/round1") for solver in SOLVERS],
}

_locks: dict[Path, threading.Lock] = defaultdict(threading.Lock)


def run(command: str, settings: list[str], name: str) -> Path:
    """The output folder of a command, which is run unless it has finished before."""
    out = FOLDER / command / re.sub(r"\W+", "-", name)
    with _locks[out]:
        if not (out / "finished").exists():
            shutil.rmtree(out, ignore_errors=True)
            arguments = [sys.executable, str(Path(__file__).with_name(f"{command}.py")), *settings]
            arguments += ["workers=1", f"out={out}"]
            done = subprocess.run(arguments, capture_output=True, text=True, check=False)
            if done.returncode:
                sys.exit(f"{command} {' '.join(settings)}: {done.stderr}")
            (out / "finished").write_text(done.stdout + done.stderr, encoding="utf-8")
    return out


def locate(cases: str, official: str) -> str:
    if cases != "training map":
        return cases.replace("official", official, 1)
    config = (
        run("train", ["agent=tabular", "experiment=fixed_map"], "agent=tabular experiment=fixed_map") / "config.yaml"
    )
    pool, folder = MapPool(**yaml.safe_load(config.read_bytes())["env"]["maps"]), FOLDER / "training_map"
    folder.mkdir(exist_ok=True)
    for journey in range(50):
        pool(np.random.default_rng(journey)).save(folder / f"journey_{journey}.pkl")
    return str(folder)


def results_of(row: Row, official: str) -> Results:
    settings, name = row.settings.split(), f"{row.settings} {row.cases}"
    common = [f"cases='{locate(row.cases, official)}'"]
    if row.settings.startswith("solver="):
        folders = [run("solve", settings + common, name)]
    else:
        if row.settings.startswith("agent="):
            settings = [f"checkpoint={run('train', settings, row.settings)}"]
        common.append("baselines=[]")
        folders = [
            run("evaluate", [*settings, *common, f"seeds=[{seed}]"], f"{name} {seed}") for seed in range(row.seeds)
        ]
    return [
        line for folder in folders for line in csv.DictReader((folder / "results.csv").read_text("utf-8").splitlines())
    ]


def figures(row: Row, official: str) -> dict[str, str]:
    results = results_of(row, official)
    if row.settings.startswith("solver="):
        return {
            "Makespans proved": ", ".join(line["makespan"] if line["status"] == "optimal" else "–" for line in results),
            "Longest, s": f"{max(float(line['seconds']) for line in results):.2f}",
        }

    def mean(of: Callable[[dict[str, str]], float]) -> float:
        return fmean(map(of, results))

    shown = {
        "Arrived": f"{mean(lambda line: int(line['arrived']) / int(line['trains'])):.2%}",
        "Deadlocked": f"{mean(lambda line: int(line['deadlocked']) / int(line['trains'])):.1%}",
        "`mean_arrival`": f"{mean(lambda line: float(line['mean_arrival'])):.4f}",
    }
    if row.cases.startswith("flatland3"):
        shown = {"Maps": str(len(results)), **shown}
        shown["Score, of 150"] = f"{150 * mean(lambda line: float(line['score'])):.1f}"
    if results[0]["trains"] == "1":
        alone = {
            line["case"]: line["steps"] for line in results_of(Row("policy=greedy mask=none", row.cases), official)
        }
        shown = {
            "Maps": row.cases,
            **shown,
            "Shortest": f"{mean(lambda line: line['steps'] == alone[line['case']]):.0%}",
        }
    return shown


def markdown(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main(official: str, *tables: str) -> None:
    with ThreadPoolExecutor(available_cores()) as pool:
        work = {table: [pool.submit(figures, row, official) for row in TABLES[table]] for table in tables or TABLES}
        for table, rows in work.items():
            columns = rows[0].result()
            print(f"\n{table}\n\n{markdown(['Settings', *columns])}\n|---|{'--:|' * len(columns)}")
            for row, shown in zip(TABLES[table], rows, strict=True):
                print(markdown([f"`{row.settings}`", *shown.result().values()]), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(TABLES):
        sys.exit(f"{__doc__}\nTables: {', '.join(TABLES)}")
    main(*sys.argv[1:])
