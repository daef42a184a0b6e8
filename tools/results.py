"""Rebuilds the tables of docs/results.md and docs/planning/methods.md, and prints them as Markdown.

    python tools/results.py CASES [TABLE ...]

CASES is a folder with the official files in round1/, round2/, lines/, flatland3-benchmarks/ and ecml2026/curriculum/.
Work goes to runs/results, and what is finished there is not done again.
All tables take about an hour and a half on two cores.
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
    """Malfunction seeds."""
    rewards: str = "default"


DQNS = [f"agent=dqn task=planned seed={seed}" for seed in range(3)]
SINGLE, RULES = "agent=dqn experiment=single_train", ["policy=threshold", "policy=greedy"]
UNTAUGHT, QUICK = [f"{settings} teacher=none" for settings in DQNS], "agent=dqn task=planned experiment=quick"
TIMED = [f"{policy} mask=timed" for policy in ("policy=dqn", *RULES, "policy=random")]
CONCATENATED = "agent.network.state=concatenated"
SOLVERS = (
    "arc_flow",
    *(f"cbs solver.tie_break={letter}" for letter in "ABCD"),
    "od_id",
    "anytime",
    "anytime solver.grouping=priority",
)
ROUND1 = "solver.fallback=false objective=makespan time_limit=10"

TABLES = {
    "round2": [Row(settings) for settings in ("policy=planner", *DQNS, *RULES, "policy=random", QUICK, *TIMED)],
    "flatland3": [
        Row(settings, "official/flatland3-benchmarks/metadata.csv") for settings in ("policy=planner", *DQNS, *RULES)
    ],
    "cpr": [
        Row(settings)
        for settings in (
            *(f"{rule} mask=cpr" for rule in ("policy=dqn", *RULES, "policy=random")),
            "policy=cpr order=A",
        )
    ],
    "lines": [
        Row(settings, "official/lines", rewards="ecml2026")
        for settings in ("policy=planner time_limit=60", *DQNS, *RULES, "policy=planner")
    ],
    "curriculum": [
        Row(settings, "official/ecml2026/curriculum", rewards="ecml2026")
        for settings in ("policy=planner", DQNS[0], *RULES)
    ],
    "thesis": [
        Row(settings, "official/round2/Test_2", 3)
        for settings in (
            *(f"agent=dqn experiment=thesis_{name}" for name in "ab"),
            "policy=greedy mask=cpr",
            "policy=random mask=cpr",
        )
    ],
    "masks": [
        Row(f"policy=greedy mask={mask}", "round2/Test_0")
        for mask in ("none", "intersection", "mapf", "cpr", "timed", "planned")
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
            arguments = [sys.executable, str(Path(__file__).parents[1] / "scripts" / f"{command}.py"), *settings]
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
        common += ["baselines=[]", f"rewards={row.rewards}"]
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
        }

    def mean(of: Callable[[dict[str, str]], float]) -> float:
        return fmean(map(of, results))

    shown = {
        "Arrived": f"{mean(lambda line: int(line['arrived']) / int(line['trains'])):.2%}",
        "Deadlocked": f"{mean(lambda line: int(line['deadlocked']) / int(line['trains'])):.1%}",
        "`mean_arrival`": f"{mean(lambda line: float(line['mean_arrival'])):.4f}",
    }
    if row.rewards == "ecml2026":
        del shown["`mean_arrival`"]
        served, stops = (sum(int(line[column]) for line in results) for column in ("stops_served", "stops"))
        shown |= {"Stops served": f"{served / stops:.1%}", "Score": f"{mean(lambda line: float(line['score'])):.4f}"}
        for levels in ("012", "345") if row.cases.endswith("lines") else ():
            scores = [float(line["score"]) for line in results if line["case"].partition("/")[0][-1] in levels]
            shown[f"Levels {levels[0]} to {levels[-1]}"] = f"{fmean(scores):.4f}"
        return shown
    if "flatland3" in row.cases:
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
