"""``flatland-lab benchmark``"""

import sys
from dataclasses import dataclass

from omegaconf import DictConfig

from flatland_rl_lab.cli.config import build, output_folder, plain
from flatland_rl_lab.errors import check_choice, check_range
from flatland_rl_lab.evaluation.benchmark import Measurement, measure
from flatland_rl_lab.evaluation.tables import RESULTS, print_table, write_csv
from flatland_rl_lab.scenarios import round2_suite


@dataclass
class BenchmarkConfig:
    cases: list[str]
    seconds: float
    strict: bool
    targets: dict[str, float]
    out: str | None

    def __post_init__(self) -> None:
        check_range("seconds", self.seconds, 0, 3600)


def main(composed: DictConfig) -> None:
    config = build(BenchmarkConfig, plain(composed))
    suite = {scenario.name: scenario for scenario in round2_suite()}
    for case in config.cases:
        check_choice("cases", case, suite)
    path = output_folder(config.out, "benchmark", RESULTS) / RESULTS

    rows, lines = [], []
    for case in config.cases:
        print(f"Measuring on {case} ({len(suite[case].trains)} trains) ...", flush=True)
        for row in measure(suite[case], config.seconds):
            target = config.targets[row.what]
            rows.append((*row, target, row.ratio >= target))
            write_csv(path, (*Measurement._fields, "target", "met"), rows)
            verdict = f"{target:g}× {'met' if row.ratio >= target else 'MISSED'}"
            lines.append(
                [row.what, case, f"{row.ours:,.1f}", f"{row.stock:,.1f}", row.unit, f"{row.ratio:,.1f}×", verdict]
            )
    print_table("One core, beside stock flatland-rl", [*Measurement._fields, "target"], lines)
    print(f"Results: {path}")
    if config.strict and not all(met for *_, met in rows):
        sys.exit("error: a speed target was missed")
