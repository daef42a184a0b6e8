"""Rebuilds the tables of docs/results.md: trains what they need, evaluates it, and prints them as Markdown.

    python scripts/results.py OFFICIAL_ROUND2_FOLDER [TABLE ...]

Work goes to runs/results, and what is finished there is not done again. All tables take about an hour on two cores.
"""

import csv
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from flatland_rl_lab.workers import available_cores

FOLDER = Path("runs/results")
MASKS = ("none", "cpr", "timed")


class Row(NamedTuple):
    settings: str
    """For training if they name an agent, and otherwise for evaluation."""
    cases: str = "official"
    seeds: str = "[0,1,2]"


TABLES = {
    "timed": [
        Row("policy=planner"),
        *(Row(f"agent=dqn mask=timed seed={seed}") for seed in range(3)),
        Row("policy=greedy mask=timed"),
    ],
    "cpr": [
        Row("agent=dqn mask=cpr seed=0"),
        Row("policy=greedy mask=cpr"),
        Row("policy=cpr order=A"),
    ],
    "orders": [Row(f"policy=cpr order={order}", seeds="[0]") for order in "ABCD"],
    "ppo": [Row(settings, seeds="[0]") for settings in ("agent=ppo mask=timed seed=0", "policy=random mask=timed")],
    "flatland3": [
        Row(settings, "flatland3", "[0]")
        for settings in ("policy=planner", "agent=dqn mask=timed seed=0", "policy=greedy mask=timed")
    ],
    "crowded": [
        Row(settings, "crowded")
        for settings in (
            "policy=planner",
            "agent=dqn mask=timed seed=0",
            "policy=greedy mask=timed",
            "policy=random mask=timed",
        )
    ],
    "teacher": [
        Row(settings.format(mask), seeds="[0]")
        for mask in MASKS
        for settings in (
            "policy=random mask={}",
            "policy=greedy mask={}",
            "agent=bc mask={} seed=0",
            "agent=dqn mask={} seed=0 teacher=none",
            "agent=dqn mask={} seed=0",
        )
    ],
}


def run(command: str, settings: list[str], name: str) -> Path:
    """The output folder of a command, which is run unless it has finished before."""
    out = FOLDER / command / name.replace(" ", ",").replace("=", "-")
    if not (out / "finished").exists():
        shutil.rmtree(out, ignore_errors=True)
        script = Path(__file__).with_name(f"{command}.py")
        done = subprocess.run(
            [sys.executable, script, *settings, f"out='{out}'"], capture_output=True, text=True, check=False
        )
        if done.returncode:
            sys.exit(f"{command} {' '.join(settings)}: {done.stderr}")
        (out / "finished").write_text(done.stdout + done.stderr, encoding="utf-8")
    return out


def results_of(row: Row, official: str) -> list[dict[str, str]]:
    settings = row.settings.split()
    if row.settings.startswith("agent="):
        settings = [f"checkpoint='{run('train', settings, row.settings)}'"]
    settings += [f"cases='{official if row.cases == 'official' else row.cases}'", "workers=1", "baselines=[]"]
    results: list[dict[str, str]] = []
    for seed in row.seeds.strip("[]").split(","):
        out = run("evaluate", [*settings, f"seeds=[{seed}]"], f"{row.settings} {row.cases} {seed}")
        with (out / "results.csv").open(encoding="utf-8") as file:
            results += csv.DictReader(file)
    return results


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def figures(results: list[dict[str, str]]) -> list[str]:
    shares = [fmean(int(row[count]) / int(row["trains"]) for row in results) for count in ("arrived", "deadlocked")]
    means = [fmean(float(row[column]) for row in results) for column in ("mean_arrival", "score")]
    return [*(f"{share:.2%}" for share in shares), *(f"{mean:.4f}" for mean in means)]


def main(official: str, *tables: str) -> None:
    with ThreadPoolExecutor(available_cores()) as pool:
        for table in tables or TABLES:
            print(
                f"\n{table}\n\n{line(['', 'Arrived', 'Deadlocked', '`mean_arrival`', '`score`'])}\n|---|--:|--:|--:|--:|"
            )
            for row, results in zip(
                TABLES[table], pool.map(lambda row: results_of(row, official), TABLES[table]), strict=True
            ):
                print(line([f"`{row.settings}`", *figures(results)]), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir() or set(sys.argv[2:]) - set(TABLES):
        sys.exit(f"{__doc__}\nTables: {', '.join(TABLES)}")
    main(*sys.argv[1:])
