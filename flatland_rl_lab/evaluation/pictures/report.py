"""``report.html``: the results of each case, beside the baselines and the thesis."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

from flatland_rl_lab.evaluation.folder import WorstTrain
from flatland_rl_lab.evaluation.metrics import ARRIVED, PENALTIES, Estimate, Metric, metrics_of
from flatland_rl_lab.evaluation.pictures.lost_time import CAUSE_LOOKS, Losses, holdup_figure, losses_by_speed
from flatland_rl_lab.evaluation.pictures.page import as_uri, write_page
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.evaluation.trains import Key, TrainSteps
from flatland_rl_lab.scenarios import Scenario, published_round2
from flatland_rl_lab.scenarios.suites.published import GENERATED

Contenders = Sequence[Sequence[EpisodeResult]]
"""Each policy's results, the evaluated one first."""


def write_report(
    path: Path,
    scenarios: Sequence[Scenario],
    contenders: Contenders,
    replays: Mapping[Key, Path],
    trains: Mapping[Key, TrainSteps] = MappingProxyType({}),
    worst: WorstTrain | None = None,
) -> None:
    seeds = sorted({result.seed for result in contenders[0]})
    links = {episode: replay.relative_to(path.parent).as_posix() for episode, replay in replays.items()}
    cases = [
        {
            "scenario": scenario,
            "generated": scenario.name.startswith(GENERATED),
            "published": published_round2(scenario),
            "replays": [(policy, seed, link) for (policy, case, seed), link in links.items() if case == scenario.name],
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
        causes=CAUSE_LOOKS,
        losses=_losses(scenarios, contenders, trains),
        worst=worst,
        diagram=worst and as_uri(holdup_figure(worst.holdups, worst.steps)),
    )


def _losses(
    scenarios: Sequence[Scenario], contenders: Contenders, trains: Mapping[Key, TrainSteps]
) -> dict[str, list[Losses]]:
    """By group of trains and policy; nothing where some episodes are from before format 3."""
    if not all((row.policy, row.case, row.seed) in trains for results in contenders for row in results):
        return {}
    cases = {scenario.name: scenario for scenario in scenarios}
    by_policy = [
        losses_by_speed((cases[row.case], trains[row.policy, row.case, row.seed]) for row in results)
        for results in contenders
    ]
    return {group: [each[group] for each in by_policy] for group in by_policy[0]}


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
