"""Shows how time and memory grow with the map, on a stock RailEnv, as a Markdown table.

Each episode runs in a fresh process. The exit code is 1 after a deadlock, above the memory limit, or if a policy's
time for a step grows more than 1.5 times as fast as the trains from the smallest map to the largest.
"""

import argparse
import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from flatland_rl_lab.evaluation.episodes import EpisodeResult, PolicySpec, play_episode
from flatland_rl_lab.evaluation.policies.by_name import POLICIES
from flatland_rl_lab.scenarios import MapPool, Scenario

T = TypeVar("T")

SIDES = {20: 30, 200: 100, 500: 150, 1000: 210, 2000: 300}
"""The side of the square map for each number of trains. The smallest serves to compile and to try the script."""
GROWTH = 1.5
COLUMNS = "Trains", "Map", "Policy", "Arrived", "Deadlocked", "Steps", "Policy, ms/step", "Total, s", "Peak RSS, MB"


def generate(trains: int) -> Scenario:
    side = SIDES[trains]
    pool = MapPool(networks=1, height=side, width=side, single_track=0, timetabled=0)
    return replace(pool, min_crowding=trains, max_crowding=trains, max_trains=trains)(np.random.default_rng(0))


def play(policy: str, scenario: Scenario) -> tuple[EpisodeResult, float]:
    """The result, and the most megabytes that the process has held."""
    result = play_episode(PolicySpec(policy), scenario, seed=0)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trains", nargs="+", type=int, choices=SIDES, default=list(SIDES)[1:])
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=["dqn", "planner"])
    parser.add_argument("--max-mb", type=float, default=4000, help="the memory limit (default: %(default)s)")
    options = parser.parse_args()

    for policy in options.policies:  # so that no row includes compiling
        in_fresh_process(play, policy, generate(min(SIDES)))
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    faults = []
    pace: dict[str, list[float]] = {policy: [] for policy in options.policies}
    for trains in options.trains:
        scenario = in_fresh_process(generate, trains)  # a child's peak starts from its parent's, so keep that low
        for policy in options.policies:
            result, peak = in_fresh_process(play, policy, scenario)
            pace[policy].append(result.policy_seconds / result.steps)
            print(
                f"| {result.trains:,} | {scenario.height} × {scenario.width} | `{policy}` | {result.arrived:,} "
                f"| {result.deadlocked} | {result.steps:,} | {1000 * pace[policy][-1]:.1f} | {result.seconds:.1f} "
                f"| {peak:,.0f} |",
                flush=True,
            )
            if result.deadlocked:
                faults.append(f"{policy} with {trains} trains: {result.deadlocked} are deadlocked")
            if peak > options.max_mb:
                faults.append(f"{policy} with {trains} trains: {peak:,.0f} MB is above {options.max_mb:,.0f} MB")
    for policy, (first, *_, last) in pace.items() if len(options.trains) > 1 else ():
        more = options.trains[-1] / options.trains[0]
        print(f"\n`{policy}`: {more:g}× the trains take {last / first:.1f}× the time for a step")
        if last / first > GROWTH * more:
            faults.append(f"{policy}: the time for a step grows faster than {GROWTH * more:g}×")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
