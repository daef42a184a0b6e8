"""What a scoring leaves in its folder, and prints."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from pandas import DataFrame

from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.evaluation.tables import print_table, write_csv
from flatland_rl_lab.scoring.entries import FIGURES, Entry
from flatland_rl_lab.scoring.estimates import OVERALL, metrics_of, odds_table
from flatland_rl_lab.scoring.figures import curve_figure, interval_figure
from flatland_rl_lab.scoring.frozen import frozen_set_of

SCORES, EPISODES, PAGE, ENTRIES = "scores.csv", "episodes.csv", "scores.html", "entries"
FILES = (SCORES, EPISODES, PAGE, ENTRIES)
_FORMATS = {"scaled": "{:z.2f}", "arrived": "{:.1%}", "deadlocked": "{:.1%}", "score": "{:.3f}"}


def write_report(folder: Path, task: str, entries: Sequence[Entry], table: DataFrame) -> None:
    write_csv(folder / SCORES, list(table), table.astype(object).where(table.notna(), None).to_numpy().tolist())
    columns = ["entry", "seed", "case", "kind", "trains", *FIGURES, "scaled"]
    write_csv(folder / EPISODES, columns, [row for entry in entries for row in _episode_rows(entry, task)])
    ranked = _ranked(entries, table)
    write_page(
        folder / PAGE,
        "scores.html",
        task=task,
        frozen=frozen_set_of(task),
        entries=ranked,
        engines=_engines(entries),
        rows={(row["entry"], row["kind"]): row for row in table.fillna(0).to_dict("records")},
        kinds=list(dict.fromkeys(table["kind"])),
        formats=_FORMATS,
        odds=odds_table(ranked, task).to_numpy().tolist(),
        intervals=_as_uri(interval_figure(table, ranked)),
        curves=_as_uri(curve_figure(ranked)),
    )


def print_scores(task: str, entries: Sequence[Entry], table: DataFrame) -> None:
    overall, ranked = table[table["kind"] == OVERALL].set_index("entry"), _ranked(entries, table)
    lines = [
        [entry.name + " *" * bool(entry.changed), str(len(entry.runs))]
        + [with_interval(overall.loc[entry.name], metric) for metric in _FORMATS]
        for entry in ranked
    ]
    frozen = frozen_set_of(task)
    print_table(f"{task}, {len(frozen.scenarios)} episodes of {frozen.name}", ["entry", "seeds", *_FORMATS], lines)
    print(f"Interquartile means, with 95% intervals. Scaled: random is 0, the planner 1. Played {_engines(entries)}.")
    for entry in ranked:
        if (shown := overall.loc[entry.name, "demonstrations"]) > 0:
            print(f"{entry.name} also learned from {shown:,.0f} decisions of the teacher")
        if entry.changed:
            print(f"* {entry.name} changed the task's problem: {', '.join(entry.changed)}")


def with_interval(row: Any, metric: str) -> str:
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


def _as_uri(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name may have letters that the font lacks
        figure.savefig(picture := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
