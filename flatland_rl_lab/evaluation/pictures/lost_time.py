"""For the report: where each policy loses time, and the diagram of the most delayed train."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flatland_rl_lab.evaluation.holdups import Holdups
from flatland_rl_lab.evaluation.trains import TrainSteps, lost_steps
from flatland_rl_lab.scenarios import Scenario

CAUSE_LOOKS = {
    "At home": "#8b929b",
    "On detours": "#9350c8",
    "Behind trains": "#e8920c",
    "Waiting": "#1f6fd0",
    "At stops": "#7a9a01",
    "Broken": "#d6293a",
}
"""A title and a colour for each of `CAUSES`."""
_MOST_SPEEDS = 6


class Losses(NamedTuple):
    trains: int
    by_cause: list[float]
    """Steps for each train."""


def losses_by_speed(episodes: Iterable[tuple[Scenario, TrainSteps]]) -> dict[str, Losses]:
    """Of one policy: for all trains, and then from the fastest to the slowest. Many speeds are rounded to fifths."""
    pairs = [
        (train.speed, lost)
        for scenario, steps in episodes
        for train, lost in zip(scenario.trains, lost_steps(steps).tolist(), strict=True)
    ]
    is_rounded = len({speed for speed, _ in pairs}) > _MOST_SPEEDS
    groups = defaultdict(list)
    for speed, lost in pairs:
        groups[Fraction(-(-5 * speed // 1), 5) if is_rounded else speed].append(lost)
    named = {"All trains": [lost for _, lost in pairs]}
    for speed in sorted(groups, reverse=True) if len(groups) > 1 else ():
        named[f"Speed {'up to ' * is_rounded}{speed.limit_denominator(100)}"] = groups[speed]
    return {name: Losses(len(rows), np.mean(rows, axis=0).tolist()) for name, rows in named.items()}


def holdup_figure(holdups: Holdups, steps: int) -> Figure:
    """``steps`` is the length of the episode."""
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    axes, departure = figure.subplots(), holdups.line[0][0] if holdups.line else steps
    if holdups.line:
        axes.plot(*zip(*holdups.line, strict=True), "k", linewidth=2.4, label=f"train {holdups.train}", zorder=3)
    if departure > holdups.ready:
        axes.plot([holdups.ready, departure], [0, 0], "k:", linewidth=2.4, label=f"train {holdups.train}, off the map")
    for number, (train, blamed, passages) in enumerate(holdups.others):
        for passage in passages:
            label = f"train {train}: {blamed} step{'s' * (blamed != 1)}" if passage is passages[0] else None
            marker = "." if len(passage) == 2 else ""  # it only crosses the route
            axes.plot(*zip(*passage, strict=True), color=f"C{number}", linewidth=1.3, marker=marker, label=label)
    end = holdups.line[-1][0] + 1 if holdups.line else steps
    margin = max(end - holdups.ready, 1) / 25
    axes.set(xlim=(min(holdups.ready, end) - margin, end + margin), ylim=(-holdups.cells / 40, holdups.cells))
    axes.set(xlabel="step", ylabel="cells along its route")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.spines[["right", "top"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
