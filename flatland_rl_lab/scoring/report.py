"""What a scoring leaves in its folder, and prints."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from pandas import DataFrame

from flatland_rl_lab._io.files import replacing, write_text
from flatland_rl_lab.evaluation.pictures.page import as_uri, write_page
from flatland_rl_lab.evaluation.tables import print_table, write_csv
from flatland_rl_lab.scoring.curves import curve_figure
from flatland_rl_lab.scoring.entries import BUDGET, FIGURES, Entry
from flatland_rl_lab.scoring.estimates import OVERALL, metrics_of, odds_table
from flatland_rl_lab.scoring.figures import interval_figure
from flatland_rl_lab.scoring.frozen import frozen_set_of
from flatland_rl_lab.scoring.latex import latex_table

SCORES, EPISODES, PAGE, ENTRIES = "scores.csv", "episodes.csv", "scores.html", "entries"
LATEX, CURVES = "scores.tex", "curves"
FILES = (SCORES, EPISODES, PAGE, ENTRIES, LATEX, f"{CURVES}.pdf", f"{CURVES}.png")
_FORMATS = {
    "scaled": "{:z.2f}",
    "arrived": "{:.1%}",
    "deadlocked": "{:.1%}",
    "score": "{:.3f}",
    "gap_closed": "{:z.0%}",
}
_COLUMNS = ("entry", "seeds", "scaled", "gap closed", "arrived", "deadlocked", "score")
_LEGEND = (
    "Scaled and score are interquartile means, with 95% intervals; arrived and deadlocked are plain means. "
    "Scaled: random is 0, the planner 1. Gap closed: the tuned rule is 0%, the planner 100%."
)


def write_report(folder: Path, task: str, entries: Sequence[Entry], table: DataFrame) -> None:
    write_csv(folder / SCORES, list(table), table.astype(object).where(table.notna(), None).to_numpy().tolist())
    columns = ["entry", "seed", "case", "kind", "trains", *FIGURES, "scaled"]
    write_csv(folder / EPISODES, columns, [row for entry in entries for row in _episode_rows(entry, task)])
    ranked = _ranked(entries, table)
    note = f"{task}. {_LEGEND} Played {_engines(entries)}. An entry with * changed the task's problem."
    write_text(folder / LATEX, latex_table(note, [name.capitalize() for name in _COLUMNS], _lines(ranked, table)))
    _save_for_a_paper(curves := curve_figure(ranked), folder / CURVES)
    write_page(
        folder / PAGE,
        "scores.html",
        task=task,
        frozen=frozen_set_of(task),
        entries=ranked,
        engines=_engines(entries),
        rows={(row["entry"], row["kind"]): row for row in table.fillna(dict.fromkeys(BUDGET, 0)).to_dict("records")},
        kinds=list(dict.fromkeys(table["kind"])),
        formats=_FORMATS,
        odds=odds_table(ranked, task).to_numpy().tolist(),
        intervals=as_uri(interval_figure(table, ranked)),
        curves=as_uri(curves),
    )


def print_scores(task: str, entries: Sequence[Entry], table: DataFrame) -> None:
    overall, ranked = table[table["kind"] == OVERALL].set_index("entry"), _ranked(entries, table)
    frozen = frozen_set_of(task)
    print_table(f"{task}, {len(frozen.scenarios)} episodes of {frozen.name}", _COLUMNS, _lines(ranked, table))
    print(f"{_LEGEND}\nPlayed {_engines(entries)}.")
    for entry in ranked:
        if (shown := overall.loc[entry.name, "demonstrations"]) > 0:
            print(f"{entry.name} also learned from {shown:,.0f} decisions of the teacher")
        if entry.changed:
            print(f"* {entry.name} changed the task's problem: {', '.join(entry.changed)}")


def _lines(ranked: Sequence[Entry], table: DataFrame) -> list[list[str]]:
    """The cells of `_COLUMNS`. An interquartile mean would hide deadlocks, which come in few episodes."""
    overall, lines = table[table["kind"] == OVERALL].set_index("entry"), []
    for entry in ranked:
        row = overall.loc[entry.name]
        shares = [_FORMATS[metric].format(row[f"{metric}_mean"]) for metric in ("arrived", "deadlocked")]
        scaled, gap, score = (with_interval(row, metric) for metric in ("scaled", "gap_closed", "score"))
        lines.append([entry.name + " *" * bool(entry.changed), str(len(entry.runs)), scaled, gap, *shares, score])
    return lines


def with_interval(row: Any, metric: str) -> str:
    if math.isnan(row[metric]):
        return ""
    value, low, high = (_FORMATS[metric].format(row[metric + end]) for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})"


def _ranked(entries: Sequence[Entry], table: DataFrame) -> list[Entry]:
    scaled = table[table["kind"] == OVERALL].set_index("entry")["scaled"]
    return sorted(entries, key=lambda entry: -scaled[entry.name])


def _engines(entries: Sequence[Entry]) -> str:
    on_stock = [entry.name for entry in entries if entry.engine != "twin"]
    if len(on_stock) == len(entries):
        return "on a stock RailEnv"
    if on_stock:
        return f"on the twin, but for {', '.join(on_stock)} on a stock RailEnv"
    return "on the twin; engine=flatland checks it on a stock RailEnv"


def _episode_rows(entry: Entry, task: str) -> list[list[Any]]:
    frozen, scaled = frozen_set_of(task), metrics_of(entry, task)[..., 0].tolist()
    cases = [(each.name, kind, len(each.trains)) for each, kind in zip(frozen.scenarios, frozen.kinds, strict=True)]
    return [
        [entry.name, run.seed, *case, *(run.episodes[name][place] for name in FIGURES), of_run[place]]
        for run, of_run in zip(entry.runs, scaled, strict=True)
        for place, case in enumerate(cases)
    ]


def _save_for_a_paper(figure: Figure | None, stem: Path) -> None:
    """The PDF has TrueType fonts, since publishers refuse Matplotlib's usual Type 3."""
    if figure is None:
        return
    with warnings.catch_warnings(action="ignore", category=UserWarning), rc_context({"pdf.fonttype": 42}):
        for kind in "pdf", "png":
            with replacing(stem.with_suffix(f".{kind}")) as partial:
                figure.savefig(partial, format=kind, dpi=150)
