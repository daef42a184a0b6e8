"""Scenarios with nothing left out, as arrays: how run folders and the cache of levels keep their maps."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from flatland_rl_lab._io.archives import Arrays, load_arrays, save_arrays
from flatland_rl_lab._io.files import GB
from flatland_rl_lab.errors import LabError, check_format, naming
from flatland_rl_lab.scenarios.reward_factors import RewardFactors
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions, Stop, Train

FORMAT = 1
DAMAGE = ArithmeticError, LookupError, RecursionError, TypeError, ValueError


def save_scenarios(path: Path, scenarios: Sequence[Scenario], *, durable: bool = True) -> None:
    save_arrays(path, {"format": FORMAT} | as_arrays(scenarios), durable=durable)


def as_arrays(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for number, scenario in enumerate(scenarios):
        arrays |= {f"grid_{number}": scenario.grid, f"rest_{number}": np.frombuffer(_as_json(scenario), np.uint8)}
    return arrays


def from_arrays(arrays: Arrays, count: int) -> list[Scenario]:
    """The reverse of `as_arrays`. Damaged arrays give one of `DAMAGE`."""
    return [_from_data(arrays[f"grid_{n}"], json.loads(arrays[f"rest_{n}"].tobytes())) for n in range(count)]


def read_scenarios(path: Path) -> list[Scenario]:
    with naming(path):
        arrays = load_arrays(path, 2 * GB)
        try:
            check_format("format", arrays["format"].item(), FORMAT)
            return from_arrays(arrays, max(len(arrays) // 2, 1))
        except LabError:
            raise
        except DAMAGE as error:
            raise LabError("the file is damaged") from error


def digest(scenarios: Sequence[Scenario]) -> str:
    """The same for the same episodes, whatever they are called."""
    parts = [(each.grid.shape, each.grid.tobytes(), _as_json(each, name="")) for each in scenarios]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _as_json(scenario: Scenario, **changes: Any) -> bytes:
    return json.dumps(asdict(scenario) | {"grid": None} | changes, default=str).encode()


def _from_data(grid: Any, data: dict[str, Any]) -> Scenario:
    def train(each: dict[str, Any]) -> Train:
        speed = Fraction(*map(int, str(each["speed"]).split("/")))
        return Train(**each | {"speed": speed, "stops": tuple(Stop(**stop) for stop in each["stops"])})

    parts = {
        "grid": grid,
        "trains": tuple(map(train, data["trains"])),
        "malfunctions": Malfunctions(**data["malfunctions"]),
        "departure_delays": DepartureDelays(**data["departure_delays"]),
        "rewards": RewardFactors(**data["rewards"]),
    }
    return Scenario(**data | parts)
