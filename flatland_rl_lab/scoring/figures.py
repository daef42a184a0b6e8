"""The figure of a scoring's intervals, by kind of traffic."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from pandas import DataFrame

from flatland_rl_lab.scoring.entries import Entry

_LONGEST_LABEL = 32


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
    panels[0].set_yticks(places, [label_of(entry) for entry in entries], fontsize="medium")
    panels[0].invert_yaxis()
    return figure


def label_of(entry: Entry) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    name = entry.name if len(entry.name) <= _LONGEST_LABEL else entry.name[: _LONGEST_LABEL - 1] + "…"
    return name.replace("$", r"\$") + " *" * bool(entry.changed)
