"""``report.html``: the results of each case, beside the baselines and the thesis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flatland_rl_lab.evaluation.metrics import ARRIVED, PENALTIES, Estimate, Metric, metrics_of
from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.scenarios import Scenario, published_round2
from flatland_rl_lab.scenarios.suites.published import GENERATED

Contenders = Sequence[Sequence[EpisodeResult]]
"""Each policy's results, the evaluated one first."""


def write_report(
    path: Path, scenarios: Sequence[Scenario], contenders: Contenders, replays: Mapping[tuple[str, int], Path]
) -> None:
    """``replays`` are by case and seed."""
    seeds = sorted({result.seed for result in contenders[0]})
    links = {episode: replay.relative_to(path.parent).as_posix() for episode, replay in replays.items()}
    cases = [
        {
            "scenario": scenario,
            "generated": scenario.name.startswith(GENERATED),
            "published": published_round2(scenario),
            "replays": {seed: links[scenario.name, seed] for seed in seeds if (scenario.name, seed) in links},
        }
        for scenario in scenarios
    ]
    write_page(
        path,
        "report.html",
        policies=[results[0].label for results in contenders],
        names=[results[0].policy for results in contenders],
        seeds=seeds,
        cases=cases,
        sections=[_section(metric, scenarios, contenders) for metric in metrics_of(contenders[0])],
        first=contenders[0][0],
        kinds=PENALTIES,
        penalties=_penalties(contenders),
    )


def _penalties(contenders: Contenders) -> list[list[Estimate]]:
    """By policy and kind; nothing where some rows are of format 1."""
    if any(row.stops is None for results in contenders for row in results):
        return []
    return [[kind.over_seeds(results) for kind in PENALTIES] for results in contenders]


def _section(metric: Metric, scenarios: Sequence[Scenario], contenders: Contenders) -> dict[str, Any]:
    rows = [
        [metric.over_seeds([result for result in results if result.case == scenario.name]) for results in contenders]
        for scenario in scenarios
    ]
    means = [cell.mean for row in rows for cell in row]
    return {
        "metric": metric,
        "rows": rows,
        "overall": [metric.over_seeds(results) for results in contenders],
        "low": min(means),
        "high": max(means),
        "in_thesis": metric is ARRIVED,
    }
