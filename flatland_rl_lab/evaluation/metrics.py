"""The figures by which policies are compared."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

from flatland_rl_lab.evaluation.episodes import EpisodeResult
from flatland_rl_lab.evaluation.intervals import Estimate, estimate


class Metric(NamedTuple):
    column: str
    format: str
    of: Callable[[EpisodeResult], float]
    meaning: str

    @property
    def title(self) -> str:
        return self.column.replace("_", " ").capitalize()

    def over_seeds(self, results: Sequence[EpisodeResult]) -> Estimate:
        """Each seed gives one sample: its mean over the cases."""
        by_seed = defaultdict(list)
        for result in results:
            by_seed[result.seed].append(self.of(result))
        return estimate([fmean(values) for values in by_seed.values()])


ARRIVED = Metric(
    "arrived", "{:.2%}", lambda row: row.arrived / row.trains, "The share of trains that arrive. Higher is better."
)
METRICS = (
    ARRIVED,
    Metric("deadlocked", "{:.2f}", lambda row: row.deadlocked, "Trains in an episode that can never move again."),
    Metric(
        "mean_arrival",
        "{:.4f}",
        lambda row: row.mean_arrival,
        "The mean arrival step as a share of the step limit; a train that never arrives counts as 1. Lower is better.",
    ),
    Metric("score", "{:.4f}", lambda row: row.score, "Flatland's normalised reward. Higher is better."),
)
