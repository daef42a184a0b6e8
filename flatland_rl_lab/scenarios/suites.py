"""Built-in sets of cases, generated on reserved seeds so that evaluation needs no download."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.blueprint import Blueprint, Namespace, NetworkSeed, Stream
from flatland_rl_lab.scenarios.cache import load_networks
from flatland_rl_lab.scenarios.loading import load_scenarios
from flatland_rl_lab.scenarios.published import GENERATED, ROUND2, ROUND2_MALFUNCTIONS, Published, round2_step_limit
from flatland_rl_lab.scenarios.scenario import Scenario

_TRACK_PER_SPACING = 2.85
"""With double track, the sparse generator lays about this many cells for each unit of ``√(cities × area)``."""

_EXCEPTIONS: dict[str, dict[str, Any]] = {
    "Test_0/Level_1": {"cities": 2, "rails_between_cities": 1},
    # flatland-rl 4.3 fits this much track on 20 × 35 cells only with small, evenly spaced cities.
    "Test_1/Level_0": {"cities": 4, "rail_pairs_in_city": 1, "evenly_spaced": True},
    "Test_1/Level_1": {"cities": 6, "rail_pairs_in_city": 1, "evenly_spaced": True},
}


def round2_suite() -> list[Scenario]:
    """Twenty generated look-alikes of the public Round 2 cases. They are not the official maps."""
    blueprints = [_look_alike(number, case) for number, case in enumerate(ROUND2)]
    return _cases([case.case for case in ROUND2], blueprints, [case.trains for case in ROUND2])


def crowded_suite() -> list[Scenario]:
    """Ten single-track maps with more trains than can all be served in a careless order."""
    sides = [(30 + 5 * (number // 2), 30 + 10 * (number % 2)) for number in range(10)]
    blueprints = [
        Blueprint(NetworkSeed(Namespace.CROWDED, 0, number), height, width, 3 + number // 2, rails_between_cities=1)
        for number, (height, width) in enumerate(sides)
    ]
    return _cases([f"crowded_{number}" for number in range(10)], blueprints, [100] * 10)


SUITES = {"round2": round2_suite, "crowded": crowded_suite}


def load_cases(cases: str | Path) -> list[Scenario]:
    """A built-in suite by name, or the scenarios at a path. Write ``./round2`` for a folder of that name."""
    if isinstance(cases, str) and cases in SUITES:
        return SUITES[cases]()
    if not (cases and os.path.lexists(Path(cases).expanduser())):
        raise ScenarioError(f"{cases}: no such file or folder, and not a built-in suite ({', '.join(SUITES)})")
    return load_scenarios(cases)


def _look_alike(number: int, case: Published) -> Blueprint:
    cities = round((case.track_cells / _TRACK_PER_SPACING) ** 2 / (case.height * case.width))
    seed = NetworkSeed(Namespace.ROUND2, 0, number)
    blueprint = Blueprint(seed, case.height, case.width, cities, resembles=case.track_cells)
    return replace(blueprint, **_EXCEPTIONS.get(case.case, {}))


def _cases(names: list[str], blueprints: list[Blueprint], trains: list[int]) -> list[Scenario]:
    """With the step limit and the malfunctions of Round 2."""
    networks = load_networks(blueprints, workers=1)
    return [
        Scenario(
            name=GENERATED + name,
            grid=network.grid,
            trains=network.place_trains(count, np.random.default_rng(blueprint.seed.sequence(Stream.TRAINS)))[0],
            max_steps=round2_step_limit(blueprint.height, blueprint.width),
            malfunctions=ROUND2_MALFUNCTIONS,
        )
        for name, blueprint, network, count in zip(names, blueprints, networks, trains, strict=True)
    ]
