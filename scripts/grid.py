"""Plays checkpoints beside the fixed rules on a grid of generated kinds of map, and on jammed single track.

A kind on which a checkpoint falls short is played again on more and other episodes, which then decide: over so many
kinds, some fall short by luck. The exit code is 1 if one still does, or after a deadlock.
"""

import argparse
import itertools
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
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
RULES = {name: PolicySpec(name) for name in ("greedy", "threshold")}
LATER, FEWER = 0.02, 0.01
"""By how much a checkpoint may fall short of the better rule: relative in ``mean_arrival``, absolute in arrivals."""
JAM_CELLS, JAM_TRAINS = range(80, 101), 50


class Score(NamedTuple):
    arrived: float
    mean_arrival: float
    deadlocked: int


def scores(
    workers: Workers, policies: dict[str, PolicySpec], scenarios: Sequence[Scenario], engine: str
) -> dict[str, Score]:
    pairs = list(itertools.product(policies.values(), enumerate(scenarios)))
    results = workers.map([partial(play_episode, spec, each, seed, (), engine) for spec, (seed, each) in pairs])
    played = {name: results[place * len(scenarios) :][: len(scenarios)] for place, name in enumerate(policies)}
    return {
        name: Score(
            fmean(each.arrived / each.trains for each in some),
            fmean(each.mean_arrival for each in some),
            sum(each.deadlocked for each in some),
        )
        for name, some in played.items()
    }


def of_kind(kind: dict[str, Any], numbers: range) -> list[Scenario]:
    settings = {name: value for name, value in kind.items() if name != "crowding"}
    pool = replace(POOL, min_crowding=kind["crowding"], max_crowding=kind["crowding"], **settings)
    return [pool.on_network(number % pool.networks, np.random.default_rng(number)) for number in numbers]


def jams(count: int) -> list[Scenario]:
    pool = replace(POOL, min_side=20, max_side=32, single_track=1, min_crowding=JAM_TRAINS, max_crowding=JAM_TRAINS)
    pool = replace(pool, max_trains=JAM_TRAINS)
    drawn = (pool.on_network(number, np.random.default_rng(number)) for number in itertools.count())
    return list(itertools.islice((each for each in drawn if each.track_cells in JAM_CELLS), count))


def shortfalls(played: dict[str, Score]) -> dict[str, tuple[float, float]]:
    """For each checkpoint, by how much it is later and delivers fewer than the better rule."""
    earliest, most = min(played[rule].mean_arrival for rule in RULES), max(played[rule].arrived for rule in RULES)
    return {
        name: (score.mean_arrival / earliest - 1, most - score.arrived)
        for name, score in played.items()
        if name not in RULES
    }


def falls_short(played: dict[str, Score]) -> bool:
    return any(later > LATER or fewer > FEWER for later, fewer in shortfalls(played).values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", nargs="*", help="files or run folders; by default the shipped one")
    parser.add_argument("--episodes", type=int, default=2, help="of each kind (default: %(default)s)")
    parser.add_argument("--again", type=int, default=12, help="for a kind that falls short (default: %(default)s)")
    parser.add_argument("--jams", type=int, default=8, help="episodes on jammed single track (default: %(default)s)")
    parser.add_argument("--engine", choices=("flatland", "twin"), default="flatland")
    options = parser.parse_args()
    learned = {path or "dqn": PolicySpec("dqn", None, path) for path in options.checkpoints or [None]}

    faults = []
    with LocalExecutor().start(None) as workers:
        play = partial(scores, workers, engine=options.engine)
        print("|", " | ".join([*GRID, "Episodes", "Most later", "Most fewer"]), "|\n" + "|--:" * (len(GRID) + 3) + "|")
        for values in itertools.product(*GRID.values()) if options.episodes else ():
            kind, episodes = dict(zip(GRID, values, strict=True)), range(options.episodes)
            played = play(RULES | learned, of_kind(kind, episodes))
            faults += [f"{kind}: {name} deadlocked" for name, score in played.items() if score.deadlocked]
            if falls_short(played) and options.again:
                episodes = range(options.episodes, options.episodes + options.again)
                played = play(RULES | learned, of_kind(kind, episodes))
            later, fewer = np.max(list(shortfalls(played).values()), axis=0)
            print("|", " | ".join(map(str, [*values, len(episodes)])), f"| {later:.1%} | {fewer:.1%} |", flush=True)
            faults += [f"{kind}: {later:.1%} later and {fewer:.1%} fewer"] if falls_short(played) else []

        if options.jams:
            others = {"planner": PolicySpec("planner"), "threshold mask=timed": PolicySpec("threshold", "timed")}
            played = play(RULES | learned | others, jams(options.jams))
            print("\n| Jammed single track | Arrived | `mean_arrival` |\n|---|--:|--:|")
            for name, score in played.items():
                print(f"| `{name}` | {score.arrived:.2%} | {score.mean_arrival:.4f} |")
                if score.deadlocked or (name in (*learned, "planner") and score.arrived < played["threshold"].arrived):
                    faults.append(f"jammed single track: {name} deadlocked, or delivers fewer than threshold")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
