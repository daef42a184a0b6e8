"""What is to be solved: track, trains, a step limit and a malfunction rate."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios import checks
from flatland_rl_lab.scenarios.track import Grid, Position, track_fault

if TYPE_CHECKING:
    from flatland.core.env_observation_builder import ObservationBuilder
    from flatland.envs.rail_env import RailEnv


class UnservedWarning(UserWarning):
    """A scenario asks for something that Flatland scores, but that our policies and environments leave out."""


@dataclass(frozen=True)
class Stop:
    """An intermediate stop: to be made at any one of ``places``, each a cell and a heading."""

    places: tuple[tuple[Position, int | None], ...]
    latest_arrival: int | None = None
    """``None`` stands for the step limit."""
    earliest_departure: int = 0


@dataclass(frozen=True)
class Train:
    """One journey. Headings are Flatland's: 0 north, 1 east, 2 south, 3 west."""

    start: Position
    heading: int
    target: Position
    speed: Fraction = Fraction(1)
    earliest_departure: int = 0
    latest_arrival: int | None = None
    """``None`` stands for the step limit."""
    stops: tuple[Stop, ...] = ()
    """Only a ``RailEnv`` scores these; see `Scenario.unserved`."""


@dataclass(frozen=True)
class Malfunctions:
    """Each train breaks down with probability ``1 - exp(-rate)`` a step, for one step more than a uniform draw."""

    rate: float = 0.0
    min_duration: int = 0
    max_duration: int = 0


@dataclass(frozen=True, eq=False)
class Scenario:
    """A Flatland episode before its first step.

    Construction checks every field and raises `ScenarioError` with the name and the cell or train at fault. It keeps a
    read-only copy of the grid, and trains with plain integers and exact speeds.
    """

    name: str
    grid: Grid
    trains: tuple[Train, ...]
    max_steps: int
    malfunctions: Malfunctions = Malfunctions()

    def __post_init__(self) -> None:
        with naming(self.name, ScenarioError):
            grid = checks.checked_grid(self.grid)
            trains = checks.checked_trains(self.trains, grid)
            if fault := track_fault(grid, {train.start for train in trains}):
                raise ScenarioError(fault)
            checked = {
                "grid": grid,
                "trains": trains,
                "max_steps": checks.whole_number("the step limit", self.max_steps, 1, checks.MAX_STEPS),
                "malfunctions": checks.checked_malfunctions(self.malfunctions),
            }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies go through the constructor, because NumPy would hand them a writable grid.
        return Scenario, (self.name, self.grid, self.trains, self.max_steps, self.malfunctions)

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name}: {self.height} × {self.width}, {len(self.trains)} trains, {self.max_steps} steps>"
        )

    @property
    def height(self) -> int:
        return self.grid.shape[0]

    @property
    def width(self) -> int:
        return self.grid.shape[1]

    @property
    def track_cells(self) -> int:
        return int(np.count_nonzero(self.grid))

    @property
    def unserved(self) -> str | None:
        """A sentence on what the scenario asks for and our policies, solvers and environments leave out, if any."""
        if not (stopping := [len(train.stops) for train in self.trains if train.stops]):
            return None
        return (
            f"{self.name}: {len(stopping)} of {len(self.trains)} trains have intermediate stops ({sum(stopping)} in "
            "all), which this project's policies and solvers do not serve. Flatland's score charges for missing them; "
            "the rewards of the training environments and the solvers' costs do not."
        )

    def warn_unserved(self) -> None:
        """Issue `unserved` as an `UnservedWarning`."""
        if unserved := self.unserved:
            warnings.warn(unserved, UnservedWarning, stacklevel=3)

    def save(self, path: str | Path, seed: int = 0) -> None:
        """Write a ``.pkl`` file that flatland-rl 4.3 opens as ``to_rail_env(seed)``, malfunctions included."""
        from flatland_rl_lab.scenarios.rail_env import save

        save(self, Path(path).expanduser(), seed)

    def to_rail_env(self, seed: int = 0, observation: "ObservationBuilder | None" = None) -> "RailEnv":
        """A stock ``RailEnv``, reset. ``seed`` decides its malfunctions. Default builder: `FullEnvObservation`."""
        from flatland_rl_lab.scenarios.rail_env import to_rail_env

        return to_rail_env(self, seed, observation)

    @staticmethod
    def from_rail_env(env: "RailEnv", name: str = "RailEnv") -> "Scenario":
        """The episode that ``env`` was last reset to. Refuses features that a scenario cannot express."""
        from flatland_rl_lab.scenarios.rail_env import from_rail_env

        scenario = from_rail_env(env, name)
        scenario.warn_unserved()
        return scenario


ScenarioSource = Callable[[np.random.Generator], Scenario]
"""Draws a scenario for each episode."""
