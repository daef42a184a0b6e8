"""Plays checkpoints beside ``threshold`` on a grid of generated kinds of map, and on jammed single track.

All play one fixed sample of each kind. A checkpoint is *clearly worse* on a kind if it is more than 2% later, or
delivers more than a point fewer, by two standard errors. The exit code is then 1, as after a deadlock behind a safe
mask. A kind is *undecided* if it is within those limits by less than two standard errors, or beyond them by less. If
nothing is clearly worse, the exit code is then 2; more --episodes may decide it.
"""

import argparse
import itertools
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import MapPool, Scenario
from flatland_rl_lab.workers import LocalExecutor, Workers

POOL = MapPool(networks=12, seed=2, min_side=24, max_side=36, timetabled=0)
"""Neither training nor validation sees the networks of this seed."""
GRID = {
    "speeds": (1, 4),
    "crowding": (1.0, 5.0),
    "single_track": (0, 1),
    "step_limit": (0.5, 3.0),
    "malfunction_interval": (0, 200),
}
LATER, FEWER = 0.02, 0.01
"""By how much a checkpoint may fall short: relative in ``mean_arrival``, absolute in arrivals."""
WORSE, UNDECIDED = "clearly worse", "undecided"
JAM_CELLS, JAM_TRAINS = range(80, 101), 50


class Played(NamedTuple):
    """By episode."""

    arrived: np.ndarray
    mean_arrival: np.ndarray
    deadlocked: np.ndarray


class Gap(NamedTuple):
    mean: float
    error: float

    @classmethod
    def of(cls, differences: np.ndarray) -> "Gap":
        error = differences.std(ddof=1) / len(differences) ** 0.5 if len(differences) > 1 else np.inf
        return cls(differences.mean(), error)

    def __str__(self) -> str:
        return f"{100 * self.mean:+.1f} ± {100 * self.error:.1f}"

    def exceeds(self, allowed: float) -> bool:
        return self.mean - 2 * self.error > allowed

    def is_within(self, allowed: float) -> bool:
        return self.mean + 2 * self.error <= allowed


def verdict(later: Gap, fewer: Gap) -> str:
    if later.exceeds(LATER) or fewer.exceeds(FEWER):
        return WORSE
    return "no worse" if later.is_within(LATER) and fewer.is_within(FEWER) else UNDECIDED


def play(workers: Workers, engine: str, policy: PolicySpec, scenarios: Sequence[Scenario]) -> Played:
    results = workers.map(
        [partial(play_episode, policy, each, seed, (), engine) for seed, each in enumerate(scenarios)]
    )
    return Played(*np.transpose([(each.arrived / each.trains, each.mean_arrival, each.deadlocked) for each in results]))


def gaps(played: Played, rule: Played) -> tuple[Gap, Gap]:
    """By how much it is later than the rule, and delivers fewer, on the same episodes."""
    later, fewer = (played.mean_arrival - rule.mean_arrival) / rule.mean_arrival.mean(), rule.arrived - played.arrived
    return Gap.of(later), Gap.of(fewer)


def of_kind(kind: dict[str, Any], count: int) -> list[Scenario]:
    settings = {name: value for name, value in kind.items() if name != "crowding"}
    pool = replace(POOL, min_crowding=kind["crowding"], max_crowding=kind["crowding"], **settings)
    return [pool.on_network(number % pool.networks, np.random.default_rng(number)) for number in range(count)]


def jams(count: int) -> list[Scenario]:
    pool = replace(POOL, min_side=20, max_side=32, single_track=1, min_crowding=JAM_TRAINS, max_crowding=JAM_TRAINS)
    pool = replace(pool, max_trains=JAM_TRAINS)
    drawn = (pool.on_network(number, np.random.default_rng(number)) for number in itertools.count())
    return list(itertools.islice((each for each in drawn if each.track_cells in JAM_CELLS), count))


def samples(episodes: int, jammed: int) -> Iterator[tuple[str, list[Scenario]]]:
    for values in itertools.product(*GRID.values()) if episodes else ():
        kind = dict(zip(GRID, values, strict=True))
        yield " ".join(f"{name}={value}" for name, value in kind.items()), of_kind(kind, episodes)
    if jammed:
        yield "jammed single track", jams(jammed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", nargs="*", help="files or run folders; by default that of policy=dqn")
    parser.add_argument("--episodes", type=int, default=24, help="of each kind (default: %(default)s)")
    parser.add_argument("--jams", type=int, default=24, help="episodes on jammed single track (default: %(default)s)")
    parser.add_argument("--engine", choices=("flatland", "twin"), default="flatland")
    parser.add_argument("--again", type=int, help=argparse.SUPPRESS)  # released; no kind is played again
    options = parser.parse_args()
    learned = {path or "dqn": PolicySpec("dqn", None, path) for path in options.checkpoints or [None]}
    masks = {name: spec.load(seed=0).setup.mask for name, spec in learned.items()}

    faults, undecided = [], 0
    print("| Kind | Checkpoint | Later, % | Fewer, points | Verdict |\n|---|---|--:|--:|---|")
    with LocalExecutor().start(None) as workers:
        for kind, scenarios in samples(options.episodes, options.jams):
            play_all = partial(play, workers, options.engine, scenarios=scenarios)
            rules = {mask: play_all(PolicySpec("threshold", mask)) for mask in set(masks.values())}
            for name, spec in learned.items():
                played = play_all(spec)
                later, fewer = gaps(played, rules[masks[name]])
                print(f"| {kind} | {name} | {later} | {fewer} | {verdict(later, fewer)} |", flush=True)
                faults += [f"{kind}: {name} is {WORSE}"] * (verdict(later, fewer) == WORSE)
                undecided += verdict(later, fewer) == UNDECIDED
                faults += [f"{kind}: {name} deadlocked"] * bool(masks[name].safe and played.deadlocked.any())
    for fault in faults:
        print(fault, file=sys.stderr)
    if undecided:
        print(f"{undecided} undecided; more --episodes may decide them", file=sys.stderr)
    return 1 if faults else 2 if undecided else 0


if __name__ == "__main__":
    sys.exit(main())
