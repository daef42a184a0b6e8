"""From raw results to interquartile means with bootstrap intervals (Agarwal and others, NeurIPS 2021)."""

from collections.abc import Sequence
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from flatland_rl_lab.scoring.entries import BUDGET, Entry, scoreboard
from flatland_rl_lab.scoring.frozen import frozen_set_of, merit
from flatland_rl_lab.workers import Workers

METRICS = ("scaled", "arrived", "deadlocked", "score")
OVERALL = "all"
_RESAMPLES = 2000


def metrics_of(entry: Entry, task: str) -> NDArray[np.float64]:
    """By run, episode and `METRICS`."""
    frozen = frozen_set_of(task)
    trains = np.array([len(scenario.trains) for scenario in frozen.scenarios])
    scaled = frozen.scaled(task, _merits(entry))
    shares = [entry.figure(name) / trains for name in ("arrived", "deadlocked")]
    return np.stack([scaled, *shares, entry.figure("score")], axis=-1)


def score_table(entries: Sequence[Entry], task: str, workers: Workers | None = None) -> DataFrame:
    """A row for each entry overall, and then one for each kind of traffic and entry."""
    rule = next((entry for entry in scoreboard(task) if entry.name == "threshold"), None)
    by_entry = (workers or Workers()).map([partial(_rows, entry, task, rule) for entry in entries])
    return DataFrame([row for of_kind in zip(*by_entry, strict=True) for row in of_kind])


def odds_table(entries: Sequence[Entry], task: str) -> DataFrame:
    """The chance that a run of the row's entry beats one of the column's, on an episode drawn at random."""
    from rliable.metrics import probability_of_improvement

    scaled, names = [metrics_of(entry, task)[..., 0] for entry in entries], [entry.name for entry in entries]
    return DataFrame([[probability_of_improvement(one, other) for other in scaled] for one in scaled], names, names)


def _rows(entry: Entry, task: str, rule: Entry | None) -> list[dict[str, Any]]:
    values, kinds = metrics_of(entry, task), np.array(frozen_set_of(task).kinds)
    parts = {OVERALL: np.ones(len(kinds), bool)} | {str(kind): kinds == kind for kind in dict.fromkeys(kinds)}
    of_rule = np.nan if rule is None else _merits(rule)[0]
    leads, gaps = _merits(entry) - of_rule, frozen_set_of(task).anchors("planner") - of_rule
    facts = {"task": task, "engine": entry.engine, "changed": " ".join(entry.changed), "seeds": len(entry.runs)}
    for name in BUDGET:
        lengths = [getattr(run, name) for run in entry.runs]
        facts[name] = np.nan if None in lengths else fmean(lengths)
    return [
        {"entry": entry.name, "kind": kind}
        | _estimates(values[:, part])
        | facts
        | gap_closed(leads[:, part], gaps[part])
        for kind, part in parts.items()
    ]


def _merits(entry: Entry) -> NDArray[np.float64]:
    return merit(entry.figure("score"), entry.figure("mean_arrival"))


def gap_closed(leads: NDArray[np.float64], gaps: NDArray[np.float64]) -> dict[str, float]:
    """The mean lead as a share of the mean gap, with a 95% interval in which both have the same episodes.

    It is NaN unless the planner is clearly ahead of the rule, since the ratio then means nothing.
    """
    runs, episodes = _resamples(leads)
    drawn_gaps, columns = gaps[episodes].mean(axis=1), ("gap_closed", "gap_closed_low", "gap_closed_high")
    if not np.percentile(drawn_gaps, 1) > 0:
        return dict.fromkeys(columns, np.nan)
    drawn_leads = np.array([leads[np.ix_(*drawn)].mean() for drawn in zip(runs, episodes, strict=True)])
    low, high = np.percentile(drawn_leads / drawn_gaps, [2.5, 97.5]).tolist()
    return dict(zip(columns, (float(leads.mean() / gaps.mean()), low, high), strict=True))


def _resamples(values: NDArray[np.float64]) -> list[NDArray[np.int64]]:
    """The runs drawn for each resample, and the episodes."""
    rng = np.random.default_rng(0)
    return [rng.integers(count, size=(_RESAMPLES, count)) for count in values.shape[:2]]


def _estimates(values: NDArray[np.float64]) -> dict[str, float]:
    low, high = _interval(values)
    columns = {"": interquartile_means(values), "_low": low, "_high": high, "_mean": values.mean(axis=(0, 1))}
    row = {name + end: float(column[index]) for index, name in enumerate(METRICS) for end, column in columns.items()}
    return row | {"worst_seed": min(float(interquartile_means(run)[0]) for run in values)}


def interquartile_means(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """rliable's ``aggregate_iqm`` for each metric on the last axis, at a tenth of its cost."""
    ranked = np.sort(values.reshape(-1, values.shape[-1]), axis=0)
    quarter = len(ranked) // 4
    return np.asarray(ranked[quarter : len(ranked) - quarter].mean(axis=0))


def _interval(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """95%, from resampling whole runs, and episodes. With runs alone, a fixed rule would have no uncertainty at all.

    rliable's stratified bootstrap draws the runs anew for each episode. That suits runs that are trained apart for each
    task, but here one run plays all episodes, and its luck would average out.
    """
    runs, episodes = _resamples(values)
    means = [interquartile_means(values[np.ix_(*drawn)]) for drawn in zip(runs, episodes, strict=True)]
    return np.asarray(np.percentile(means, [2.5, 97.5], axis=0))
