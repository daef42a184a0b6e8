"""``flatland-lab evaluate``"""

from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig
from tqdm import tqdm

from flatland_rl_lab.cli.config import build, build_part, output_folder, plain
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.evaluation.episodes import EpisodeResult, PolicySpec, evaluate
from flatland_rl_lab.evaluation.summary import print_summary
from flatland_rl_lab.evaluation.tables import RESULTS, write_csv
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.workers import available_cores


@dataclass
class EvaluateConfig:
    policy: str
    checkpoint: str | None
    order: Any
    time_limit: float | None
    iterations: int | None
    cases: str
    seeds: Any
    workers: int | None
    out: str | None
    mask: Any = None

    def __post_init__(self) -> None:
        seeds = self.seeds if isinstance(self.seeds, list) else [self.seeds]
        if not seeds or not all(type(seed) is int and seed >= 0 for seed in seeds) or len(set(seeds)) < len(seeds):
            raise LabError(f"seeds must be different whole numbers from 0 up, such as [0,1,2], not {self.seeds}")
        self.seeds = seeds
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)

    def policy_spec(self) -> PolicySpec:
        mask = None if self.mask is None else build_part("mask", self.mask, MASKS)
        options = {"order": self.order, "time_limit": self.time_limit, "iterations": self.iterations}
        return PolicySpec(
            self.policy, mask, self.checkpoint, {key: value for key, value in options.items() if value is not None}
        )


def main(composed: DictConfig) -> None:
    config = build(EvaluateConfig, plain(composed))
    scenarios, spec = load_cases(config.cases), config.policy_spec()
    spec.load(seed=0)  # whatever is wrong with the policy or a case shows here, before the first episode
    for scenario in scenarios:
        build_railway(scenario)
    path = output_folder(config.out, f"evaluate-{config.policy}", RESULTS) / RESULTS

    episodes = [(scenario, seed) for scenario in scenarios for seed in config.seeds]
    places = {(scenario.name, seed): place for place, (scenario, seed) in enumerate(episodes)}
    results: list[EpisodeResult] = []
    finished = evaluate(spec, episodes, config.workers or available_cores())
    for result in tqdm(finished, "evaluating", len(episodes), unit="episode", leave=False, disable=None):
        results = sorted([*results, result], key=lambda row: places[row.case, row.seed])
        write_csv(path, EpisodeResult._fields, results)
    print_summary(scenarios, results)
    print(f"Results: {path}")
