"""The tables that an evaluation prints."""

from collections.abc import Sequence
from statistics import fmean

from flatland_rl_lab.evaluation.metrics import Metric, metrics_of
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.evaluation.tables import print_table
from flatland_rl_lab.scenarios import Scenario, published_round2
from flatland_rl_lab.scenarios.suites.published import GENERATED


def print_summary(scenarios: Sequence[Scenario], results: Sequence[EpisodeResult]) -> None:
    """One line a case with its means over seeds, and the thesis's figures where the case is an official one."""
    metrics, first = metrics_of(results), results[0]
    columns = ["case", "trains", *(metric.column for metric in metrics)]
    rows = []
    for scenario in scenarios:
        own_results = [row for row in results if row.case == scenario.name]
        rows.append([scenario.name, str(len(scenario.trains)), *_means(metrics, own_results)])
    footer = ["mean", "", *_means(metrics, results)]
    published = [published_round2(scenario) for scenario in scenarios]
    if known := [case for case in published if case]:
        columns += ["thesis CPR", "thesis DQN"]
        for row, case in zip(rows, published, strict=True):
            row += [f"{case.cpr_a_percent:.2f}%", f"{case.dqn_b_percent:.2f}%"] if case else ["", ""]
        means = fmean(case.cpr_a_percent for case in known), fmean(case.dqn_b_percent for case in known)
        footer += [f"{mean:.2f}%" if all(published) else "" for mean in means]

    agent = first.agent if first.agent != first.policy else ""
    rewards = first.rewards if first.rewards != "default" else ""
    seeds = sorted({row.seed for row in results})
    settings = {"policy": first.policy, "mask": first.mask, "seeds": seeds, "agent": agent, "rewards": rewards}
    print_table(" ".join(f"{key}={value}" for key, value in settings.items() if value), columns, rows, footer)
    if known:
        print("The thesis (Wälter 2020) ran on flatland-rl 2.1.10, where trains move one after another.")
    print_origin([scenario.name for scenario in scenarios])
    if first.engine == "twin":
        print("These scores are from the twin (engine=twin), not from a stock RailEnv.")


def print_comparison(contenders: Sequence[Sequence[EpisodeResult]]) -> None:
    """One line for each policy's results."""
    metrics = metrics_of(contenders[0])
    rows = [
        [results[0].label, *(metric.format.format(metric.over_seeds(results).mean) for metric in metrics)]
        for results in contenders
    ]
    print_table("Beside the baselines", ["policy", *(metric.column for metric in metrics)], rows)


def print_origin(cases: Sequence[str]) -> None:
    if any(case.startswith(GENERATED) for case in cases):
        print("These maps are generated. They are not the official cases.")


def _means(metrics: Sequence[Metric], results: Sequence[EpisodeResult]) -> list[str]:
    return [metric.format.format(fmean(map(metric.of, results))) for metric in metrics]
