"""The figures of a scoring: intervals by kind of traffic, and learning curves."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter
from pandas import DataFrame

from flatland_rl_lab.scoring.entries import Entry

_LONGEST_LABEL = 32
_WIDE_RANGE = 8
"""If the longest run is so many times the shortest, the curves get a logarithmic axis."""


def interval_figure(table: DataFrame, entries: Sequence[Entry]) -> Figure:
    """A panel for each kind of traffic, with each entry's scaled score and its interval."""
    kinds, places = list(dict.fromkeys(table["kind"])), range(len(entries))
    figure = Figure(figsize=(12, 0.9 + 0.27 * len(entries)), layout="constrained")
    panels = figure.subplots(1, len(kinds), sharey=True, width_ratios=[2] + [1] * (len(kinds) - 1))
    for axes, kind in zip(panels, kinds, strict=True):
        rows = table[table["kind"] == kind].set_index("entry").loc[[entry.name for entry in entries]]
        colours = [f"C{place}" for place in places]
        axes.barh(places, rows["scaled_high"] - rows["scaled_low"], 0.6, rows["scaled_low"], color=colours, alpha=0.6)
        axes.plot(rows["scaled"], places, "k|", markersize=11)
        axes.use_sticky_edges = False
        axes.set_title(kind, fontsize="medium")
        axes.margins(x=0.08)
        axes.grid(axis="x", alpha=0.3)
        axes.tick_params(left=False, labelsize="small")
        axes.spines[["left", "right", "top"]].set_visible(False)
    panels[0].set_yticks(places, [_label(entry) for entry in entries], fontsize="medium")
    panels[0].invert_yaxis()
    return figure


def curve_figure(entries: Sequence[Entry]) -> Figure | None:
    """Validation in training, against decisions and against time. Each line is a run."""
    if not any(run.curve for entry in entries for run in entry.runs):
        return None
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    for row, (y, title) in zip(panels, {"arrived": "trains arrived", "score": "Flatland's score"}.items(), strict=True):
        for axes, x in zip(row, ("decisions", "seconds"), strict=True):
            _draw_curves(axes, entries, x, y)
        row[0].set_ylabel(title)
    panels[0, 0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for axes, title in zip(panels[1], ("decisions", "seconds of training"), strict=True):
        axes.set_xlabel(title)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    lines = {line.get_color(): line for line in panels[0, 0].lines}
    labels = [_label(entries[int(colour[1:])]) for colour in lines]
    figure.legend(lines.values(), labels, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _draw_curves(axes: Axes, entries: Sequence[Entry], x: str, y: str) -> None:
    for place, entry in enumerate(entries):
        for curve in (run.curve for run in entry.runs if run.curve.get(x) and y in run.curve):
            axes.plot(curve[x], curve[y], color=f"C{place}", marker=".", markersize=4, linewidth=1.1, alpha=0.85)
    ends = [np.max(line.get_xdata()) for line in axes.lines]
    if ends and max(ends) > _WIDE_RANGE * min(ends):
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    axes.spines[["right", "top"]].set_visible(False)


def _label(entry: Entry) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    name = entry.name if len(entry.name) <= _LONGEST_LABEL else entry.name[: _LONGEST_LABEL - 1] + "…"
    return name.replace("$", r"\$") + " *" * bool(entry.changed)
