"""Plays the baselines on the default suite, on a stock RailEnv, and saves their results in the package.

    python tools/ship_baselines.py [--again]

It plays those that are missing, or with --again all, which takes about seven minutes on two cores.
"""

import argparse
from functools import partial

from flatland_rl_lab._io.progress import with_progress
from flatland_rl_lab.evaluation.baselines import RULES
from flatland_rl_lab.evaluation.episodes import EpisodeJob, PolicySpec, diagnose_episode
from flatland_rl_lab.evaluation.shipped_results import key_of, read_shipped, write_shipped
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.tasks import DEFAULT_TASK
from flatland_rl_lab.workers import LocalExecutor


def episodes() -> dict[str, EpisodeJob]:
    specs = [PolicySpec("planner"), *(PolicySpec(rule, task=DEFAULT_TASK) for rule in RULES)]
    cases = load_cases("round2")
    return {key_of(job): job for job in (EpisodeJob(spec, case, 0) for spec in specs for case in cases)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--again", action="store_true", help="play every episode anew")
    known, jobs = {} if parser.parse_args().again else dict(read_shipped()), episodes()
    missing = [key for key in jobs if key not in known]
    with LocalExecutor().start(None) as workers:
        played = workers.as_done([partial(diagnose_episode, *jobs[key]) for key in missing])
        for index, diagnosis in with_progress(played, "playing", len(missing), "episode"):
            known[missing[index]] = diagnosis
            write_shipped({key: known[key] for key in jobs if key in known})


if __name__ == "__main__":
    main()
