"""Learning curves: for each entry, the mean over its seeds in a band from the worst to the best."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter
from numpy.typing import NDArray

from flatland_rl_lab.scoring.entries import Entry
from flatland_rl_lab.scoring.figures import label_of

_WIDE_RANGE = 8
"""If the longest run is so many times the shortest, the curves get a logarithmic axis."""
_TITLES = {"arrived": "trains arrived", "score": "Flatland's score"}
_AXES = {"decisions": "decisions", "seconds": "seconds of training"}


def curve_figure(entries: Sequence[Entry]) -> Figure | None:
    """Validation in training, against decisions and against time, as far as the entries have those."""
    curves = [run.curve for entry in entries for run in entry.runs]
    ys, xs = ([name for name in names if any(curve.get(name) for curve in curves)] for names in (_TITLES, _AXES))
    if not (xs and ys):
        return None
    figure = Figure(figsize=(12, 0.6 + 2.7 * len(ys)), layout="constrained")
    panels = figure.subplots(len(ys), len(xs), sharex="col", sharey="row", squeeze=False)
    for row, y in zip(panels, ys, strict=True):
        for axes, x in zip(row, xs, strict=True):
            _draw_curves(axes, entries, x, y)
            for level in sorted({curve[f"rule_{y}"][-1] for curve in curves if curve.get(f"rule_{y}")}):
                axes.axhline(level, color="k", linestyle="--", linewidth=1, gid="the tuned rule")
        row[0].set_ylabel(_TITLES[y])
    if "arrived" in ys:
        panels[0, 0].yaxis.set_major_formatter(PercentFormatter(1))
    for axes, x in zip(panels[-1], xs, strict=True):
        axes.set_xlabel(_AXES[x])
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
    lines = {line.get_gid(): line for axes in panels.flat for line in axes.lines}
    labels = [label_of(entries[int(key)]) if key.isdigit() else key for key in lines]
    figure.legend(lines.values(), labels, loc="outside upper center", ncols=4, frameon=False)
    return figure


def over_seeds(entry: Entry, x: str, y: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each ``x`` at which a run validated, and each run's ``y`` there: NaN before its first and after its last."""
    curves = [run.curve for run in entry.runs if run.curve.get(x) and run.curve.get(y)]
    points = np.unique([point for curve in curves for point in curve[x]])
    return points, np.array([np.interp(points, curve[x], curve[y], np.nan, np.nan) for curve in curves])


def _draw_curves(axes: Axes, entries: Sequence[Entry], x: str, y: str) -> None:
    ends = []
    for place, entry in enumerate(entries):
        points, values = over_seeds(entry, x, y)
        if len(points):
            colour, marker = f"C{place}", "." if len(points) == 1 else ""
            axes.plot(points, np.nanmean(values, axis=0), color=colour, marker=marker, gid=str(place))
            axes.fill_between(
                points, np.nanmin(values, axis=0), np.nanmax(values, axis=0), color=colour, alpha=0.2, lw=0
            )
            ends.append(points[-1])
    if ends and max(ends) > _WIDE_RANGE * min(ends) > 0:
        axes.set_xscale("log")
    axes.grid(alpha=0.3)
    axes.spines[["right", "top"]].set_visible(False)
