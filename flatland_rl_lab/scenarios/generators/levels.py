"""Levels as Flatland 3 describes them: generator settings and a seed."""

from dataclasses import dataclass

from flatland_rl_lab.scenarios.trains import Malfunctions

EQUAL_SHARES = ((1.0, 0.25), (0.5, 0.25), (0.33, 0.25), (0.25, 0.25))


@dataclass(frozen=True)
class Level:
    """The arguments of flatland-rl's ``env_generator``. Cities, rails and rail pairs are upper bounds."""

    name: str
    seed: int
    height: int
    width: int
    trains: int
    cities: int
    malfunctions: Malfunctions
    rails_between_cities: int = 2
    rail_pairs_in_city: int = 2
    evenly_spaced: bool = False
    speed_shares: tuple[tuple[float, float], ...] = EQUAL_SHARES
