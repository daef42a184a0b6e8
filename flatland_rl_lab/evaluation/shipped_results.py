"""The baselines' results on the default suite, from a stock ``RailEnv``. ``tools/ship_baselines.py`` makes them."""

import csv
import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from flatland_rl_lab._io.archives import load_arrays, save_arrays
from flatland_rl_lab._io.files import MB
from flatland_rl_lab.evaluation.episodes import Diagnosis, EpisodeJob
from flatland_rl_lab.evaluation.folder import parse_row
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.evaluation.tables import write_csv
from flatland_rl_lab.scenarios.as_data import digest

_RESULTS, _TRAINS = Path(__file__).with_suffix(".csv"), Path(__file__).with_suffix(".npz")


def shipped_diagnosis(job: EpisodeJob) -> Diagnosis | None:
    """If the job need not be played."""
    if job.replays or not any(each.result.case == job.scenario.name for each in read_shipped().values()):
        return None
    return read_shipped().get(key_of(job))


def key_of(job: EpisodeJob) -> str:
    """A case is known by its content, and a rule by all of its setup that it plays by."""
    spec, policy = job.spec, job.spec.load(job.seed)
    setup = vars(policy.setup) if isinstance(policy, RulePolicy) else {}
    rules = {key: value for key, value in setup.items() if key not in ("observation", "reward")}
    about = [spec.name, spec.options, spec.seed, rules, digest([job.scenario]), job.scenario.name, job.seed, job.engine]
    return hashlib.sha256(json.dumps(about, sort_keys=True, default=repr).encode()).hexdigest()[:16]


@cache
def read_shipped() -> dict[str, Diagnosis]:
    trains = load_arrays(_TRAINS, 16 * MB)
    with _RESULTS.open(newline="", encoding="utf-8") as file:
        return {line["key"]: Diagnosis(parse_row(line), trains[line["key"]], None) for line in csv.DictReader(file)}


def write_shipped(episodes: Mapping[str, Diagnosis]) -> None:
    save_arrays(_TRAINS, {key: each.trains for key, each in episodes.items()})
    write_csv(_RESULTS, ["key", *EpisodeResult._fields], [(key, *each.result) for key, each in episodes.items()])
