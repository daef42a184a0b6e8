"""Plays many generated episodes on the twin, with random allowed choices and a malfunction every 50 steps a train.

Choices are random for 1,200 steps. Trains that are left then go home, and all
must arrive: that also catches a standstill that is no head-on deadlock. The exit code is 1 if one does not, or if
memory grows after the first fifth of the episodes. Prints a Markdown table.
"""

import argparse
import gc
import resource
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.envs.rules import any_allowed, earliest_choices
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import Malfunctions, MapPool, Scenario

POOL = MapPool(networks=24, max_side=60, max_trains=30, single_track=0.5, lines=0.4)
RANDOM_STEPS, AMPLE_STEPS = 1_200, 100_000
SIDE_BY_SIDE = 100
WARM_UP = 0.2
COLUMNS = "Mask", "Episodes", "Trains", "Steps", "Deadlocked", "Stalled", "RSS warm, MB", "RSS at end, MB", "CPU, s"


def draw(rng: np.random.Generator) -> Scenario:
    """Two episodes in five have lines: stops, bridges, true speeds, and at times departure delays.

    At a cancellation factor of 1, ``planned`` cancels no train that can arrive, so any that is left is a fault.
    """
    scenario = POOL(rng)
    rewards = replace(scenario.rewards, cancellation_factor=1)
    return replace(scenario, max_steps=AMPLE_STEPS, malfunctions=Malfunctions(1 / 50, 20, 50), rewards=rewards)


def play_batches(mask: str, episodes: int, seed: int) -> Iterator[list[Outcome]]:
    """Slots are started again and again, as in training. Every other batch asks all trains of a step at once."""
    rng = np.random.default_rng(seed)
    dispatches = [Dispatch(Setup.of(mask), together=together) for together in (False, True)]
    for batch, first in enumerate(range(0, episodes, SIDE_BY_SIDE)):
        dispatch = dispatches[batch % 2]
        started = [
            dispatch.start(env, draw(rng), int(rng.integers(2**32)))
            for env in range(min(SIDE_BY_SIDE, episodes - first))
        ]
        clocks = [episode.simulation.state.clock["now"] for episode in started]
        while len((pending := dispatch.ask()).trains):
            choices = any_allowed(rng, pending.allowed)
            if (late := np.concatenate(clocks)[pending.envs] >= RANDOM_STEPS).any():
                choices[late] = earliest_choices(pending.offers[late])
            dispatch.act(pending, choices)
        yield [outcome_of(*episode.simulation[:2]) for episode in started]


def resident_mb() -> float:
    """Where there is no ``/proc``, as on macOS, the peak stands in for the present."""
    gc.collect()
    if (status := Path("/proc/self/statm")).exists():
        return int(status.read_text().split()[1]) * resource.getpagesize() / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def soak(mask: str, episodes: int, seed: int, max_growth: float) -> list[str]:
    """Print the mask's row, and return what is wrong."""
    started, warm = time.process_time(), None
    played = trains = steps = deadlocked = stalled = 0
    for outcomes in play_batches(mask, episodes, seed):
        for outcome in outcomes:
            played, trains, steps = played + 1, trains + outcome.trains, steps + outcome.steps
            deadlocked += outcome.deadlocked > 0
            stalled += outcome.deadlocked == 0 and outcome.arrived < outcome.trains
        if warm is None and played >= max(WARM_UP * episodes, 2 * SIDE_BY_SIDE):
            warm = resident_mb()
    end = resident_mb()
    warm = warm or end
    print(
        f"| `{mask}` | {played:,} | {trains:,} | {steps:,} | {deadlocked:,} | {stalled:,} | {warm:.1f} | {end:.1f} "
        f"| {time.process_time() - started:.0f} |",
        flush=True,
    )
    faults = {
        f"{deadlocked} episodes ended in a deadlock": deadlocked,
        f"{stalled} episodes had trains left after {AMPLE_STEPS:,} steps": stalled,
        f"memory grew by {end - warm:.1f} MB": end - warm > max_growth,
    }
    return [f"mask={mask}: {fault}" for fault, found in faults.items() if found]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10_000, help="for each mask (default: %(default)s)")
    parser.add_argument("--masks", nargs="+", choices=MASKS, default=["interlocked", "cpr", "timed", "planned"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--max-growth-mb", type=float, default=10, help="(default: %(default)s)")
    options = parser.parse_args()
    if options.episodes < 1 or options.seed < 0:
        parser.error("--episodes must be at least 1, and --seed at least 0")

    POOL.prepare()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    faults = [f for mask in options.masks for f in soak(mask, options.episodes, options.seed, options.max_growth_mb)]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
