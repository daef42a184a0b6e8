"""``flatland-lab benchmark``"""

from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig

from flatland_rl_lab.api.runner.folders import output_folder
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.schemas import build
from flatland_rl_lab.errors import LabError, check_choice, check_range
from flatland_rl_lab.evaluation.benchmark import BENCHMARKS, Measurement, UnavailableError
from flatland_rl_lab.evaluation.tables import RESULTS, print_table, write_csv
from flatland_rl_lab.scenarios import round2_suite

COLUMNS = ("what", "case", *Measurement._fields, "target")


@dataclass
class BenchmarkConfig:
    what: list[str] | None
    cases: list[str]
    seconds: float
    strict: bool
    targets: dict[str, Any]
    out: str | None

    def __post_init__(self) -> None:
        for what, given in self.targets.items():
            self.targets[what] = pair = given if isinstance(given, list) and len(given) == 2 else [given, given]
            for target in pair:
                check_range(f"targets.{what}", target, 0)
        check_range("seconds", self.seconds, 0, 3600)
        if self.what == [] or not self.cases:
            raise LabError("what and cases must each name at least one")
        for what in self.what or ():
            check_choice("what", what, BENCHMARKS)


def main(composed: DictConfig) -> None:
    settings = plain(composed)
    if isinstance(settings["what"], str):
        settings["what"] = [settings["what"]]
    config = build(BenchmarkConfig, settings)
    suite = {scenario.name: scenario for scenario in round2_suite()}
    for case in config.cases:
        check_choice("cases", case, suite)
    path = output_folder(config.out, "benchmark", RESULTS) / RESULTS

    rows, lines = [], []
    for case in config.cases:
        for what in config.what or BENCHMARKS:
            print(f"Measuring {what} on {case} ({len(suite[case].trains)} trains) ...", flush=True)
            try:
                result = BENCHMARKS[what](suite[case], config.seconds)
            except UnavailableError as reason:
                print(f"Skipped {what}: {reason}")
                continue
            target = config.targets[what][len(suite[case].trains) > 100]
            met = result.ratio >= target
            rows.append((what, case, *result, target, met))
            write_csv(path, (*COLUMNS, "met"), rows)
            figures = _figure(result.ours), _figure(result.stock), result.unit, f"{_figure(result.ratio)}×"
            lines.append([what, case, *figures, f"{target:g}× {'met' if met else 'MISSED'}"])
    if not rows:
        raise LabError("every row was skipped")
    print_table("Speed, side by side", COLUMNS, lines)
    print(f"Results: {path}")
    if config.strict and not all(met for *_, met in rows):
        raise LabError("a speed target was missed")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
