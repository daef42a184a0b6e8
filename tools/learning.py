"""Trains the recipes of docs/results.md, prints how each did on its validation maps, and draws the learning curves.

    python tools/learning.py [FIGURE]

Work goes to runs/results, which tools/results.py shares. It takes about half an hour on two cores.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

from matplotlib.figure import Figure
from results import DQNS, UNTAUGHT, markdown, run

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.workers import available_cores

RECIPES = [*DQNS, *UNTAUGHT]
CLOSE = 0.003
"""A run has caught up with ``greedy`` once its arrivals and its ``mean_arrival`` are no further behind than this."""
COLUMNS = "Settings", "Arrived", "`mean_arrival`", "`worst_kind`", "Decisions to catch up", "Decisions in all"


def train(settings: str) -> lab.Run:
    return lab.Run(run("train", settings.split(), settings))


def row(settings: str, trained: lab.Run) -> list[str]:
    best, curve = (
        load_checkpoint(trained.folder).notes["validation"],
        trained.metrics.filter(like="validation").dropna(),
    )
    caught_up = curve.index[
        (curve["validation/arrived"] >= curve["validation_greedy/arrived"] - CLOSE)
        & (curve["validation/mean_arrival"] <= curve["validation_greedy/mean_arrival"] + CLOSE)
    ]
    figures = f"{best['arrived']:.2%}", f"{best['mean_arrival']:.4f}", f"{best['worst_kind']:.3f}"
    return [f"`{settings}`", *figures, f"{caught_up[0]:,}" if len(caught_up) else "never", f"{curve.index[-1]:,}"]


def draw(runs: dict[str, lab.Run], path: str) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, metric in zip(figure.subplots(1, 2), ("arrived", "mean_arrival"), strict=True):
        for label, group, colour in (("with the teacher", DQNS, "C0"), ("teacher=none", UNTAUGHT, "C1")):
            for settings in [each for each in group if each in runs]:
                curve = runs[settings].metrics[f"validation/{metric}"].dropna()
                axes.plot(curve.index / 1000, curve, color=colour, label=label if settings == group[0] else None)
        for rule, style in (("greedy", "--"), ("threshold", ":")):
            level = runs[DQNS[0]].metrics[f"validation_{rule}/{metric}"].dropna().iloc[0]
            axes.axhline(level, color="black", linestyle=style, label=rule)
        axes.set(xlabel="thousands of decisions", ylabel=f"{metric}, on the validation maps")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=110)


def main(figure: str = "docs/figures/learning.png") -> None:
    with ThreadPoolExecutor(available_cores()) as pool:
        runs = dict(zip(RECIPES, pool.map(train, RECIPES), strict=True))
    print(markdown(COLUMNS), "|---" + "|--:" * (len(COLUMNS) - 1) + "|", sep="\n")
    for settings, trained in runs.items():
        print(markdown(row(settings, trained)))
    last = runs[DQNS[0]].metrics.filter(like="validation").dropna().iloc[-1]
    for rule in ("threshold", "greedy"):
        figures = f"{last[f'validation_{rule}/arrived']:.2%}", f"{last[f'validation_{rule}/mean_arrival']:.4f}"
        print(markdown([f"`policy={rule}`", *figures, "", "", ""]))
    draw(runs, figure)


if __name__ == "__main__":
    main(*sys.argv[1:])
