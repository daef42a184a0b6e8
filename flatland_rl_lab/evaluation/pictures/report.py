"""``report.html``: the results of each case, beside the baselines and the thesis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flatland_rl_lab.evaluation.episodes import EpisodeResult, policy_label
from flatland_rl_lab.evaluation.metrics import ARRIVED, METRICS, Metric
from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.scenarios import Scenario, published_round2
from flatland_rl_lab.scenarios.published import GENERATED


def write_report(
    path: Path,
    scenarios: Sequence[Scenario],
    contenders: Sequence[Sequence[EpisodeResult]],
    replays: Mapping[tuple[str, int], Path],
) -> None:
    """``contenders`` holds each policy's results, the evaluated one first. ``replays`` are by case and seed."""
    seeds = sorted({result.seed for result in contenders[0]})
    cases = [
        {
            "scenario": scenario,
            "generated": scenario.name.startswith(GENERATED),
            "published": published_round2(scenario),
            "replays": {
                seed: replay.relative_to(path.parent).as_posix()
                for seed in seeds
                if (replay := replays.get((scenario.name, seed)))
            },
        }
        for scenario in scenarios
    ]
    write_page(
        path,
        "report.html",
        policies=[policy_label(results[0].policy, results[0].mask) for results in contenders],
        names=[results[0].policy for results in contenders],
        seeds=seeds,
        cases=cases,
        sections=[_section(metric, scenarios, contenders) for metric in METRICS],
    )


def _section(
    metric: Metric, scenarios: Sequence[Scenario], contenders: Sequence[Sequence[EpisodeResult]]
) -> dict[str, Any]:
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
