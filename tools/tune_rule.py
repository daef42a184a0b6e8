"""Tunes the hand rule of the task free or interlocked by an evolution strategy, on the task's training maps.

    python tools/tune_rule.py free --generations 40

It starts from the weights in envs/route_rule.py, and prints new ones for that file after each generation. All
candidates of a generation play the same episodes on the twin, and each generation plays others.
"""

import argparse
from functools import partial

import numpy as np

from flatland_rl_lab.agents.validation import in_words, selection_score, summarise
from flatland_rl_lab.envs.route_rule import TUNED, RouteRule, Weights
from flatland_rl_lab.envs.rules import play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.workers import LocalExecutor

LEAST_SCALE = 0.4
"""A weight is varied in proportion to its size at the start, but as if that were at least this."""


def result_of(weights: list[float], task: str, episodes: int, seed: int) -> dict[str, float]:
    pool, rng = MapPool(**load_task(task).settings["env"]["maps"]), np.random.default_rng(seed)
    rule = RouteRule(Weights(*weights))
    return summarise(play(rule, Setup.of(task=task), [pool(rng) for _ in range(episodes)], seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=TUNED)
    parser.add_argument("--generations", type=int, default=40)
    parser.add_argument("--pairs", type=int, default=6, help="of opposite candidates in a generation")
    parser.add_argument("--episodes", type=int, default=16, help="for each candidate")
    parser.add_argument("--spread", type=float, default=0.4, help="of the candidates, at the start; it falls by half")
    parser.add_argument("--workers", type=int, default=None)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    weights = np.array(TUNED[options.task])
    scales, rng = np.maximum(abs(weights), LEAST_SCALE), np.random.default_rng(options.seed)
    with LocalExecutor().start(options.workers) as workers:
        for generation in range(options.generations):
            spread = options.spread * (1 - generation / options.generations / 2)
            steps = spread * scales * rng.standard_normal((options.pairs, len(weights)))
            steps, seed = np.concatenate([steps, -steps]), int(rng.integers(2**31))
            jobs = [
                partial(result_of, (weights + step).tolist(), options.task, options.episodes, seed) for step in steps
            ]
            results = workers.map(jobs)
            better_half = np.argsort([-selection_score(result) for result in results])[: options.pairs]
            shares = np.log(options.pairs + 0.5) - np.log(np.arange(options.pairs) + 1)
            weights = weights + shares @ steps[better_half] / shares.sum()
            print(f"Generation {generation}: at best {in_words(results[better_half[0]])}")
            print(Weights(*weights.round(2).tolist()), flush=True)


if __name__ == "__main__":
    main()
