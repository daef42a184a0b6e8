"""The 15 tests of Flatland 3's Round 2, ten levels each. The settings are the contest's; the seeds are ours."""

from typing import NamedTuple

from flatland_rl_lab.scenarios.generators.blueprint import MapSeed, Namespace, Stream
from flatland_rl_lab.scenarios.generators.levels import Level
from flatland_rl_lab.scenarios.suites.published import GENERATED
from flatland_rl_lab.scenarios.trains import Malfunctions

PREFIX = f"{GENERATED}flatland3/"
LEVELS_PER_TEST = 10


class Settings(NamedTuple):
    trains: int
    width: int
    height: int
    cities: int
    malfunction_interval: int


TESTS = (
    Settings(7, 30, 30, 2, 540),
    Settings(10, 30, 30, 2, 900),
    Settings(20, 30, 30, 3, 1_800),
    Settings(50, 30, 35, 3, 4_500),
    Settings(80, 35, 30, 5, 7_200),
    Settings(80, 45, 35, 7, 7_200),
    Settings(80, 40, 60, 9, 7_200),
    Settings(80, 60, 40, 13, 7_200),
    Settings(80, 60, 60, 17, 7_200),
    Settings(100, 80, 120, 21, 9_000),
    Settings(100, 100, 80, 25, 9_000),
    Settings(200, 100, 100, 29, 18_000),
    Settings(200, 150, 150, 33, 18_000),
    Settings(400, 150, 150, 37, 36_000),
    Settings(425, 158, 158, 41, 36_000),
)


_ATTEMPTS = {(14, 4): 1}
"""By test and level, where the first seed gives a train that cannot reach its target."""


def flatland3_levels() -> list[Level]:
    return [_level(test, level) for test in range(len(TESTS)) for level in range(LEVELS_PER_TEST)]


def _level(test: int, level: int) -> Level:
    settings = TESTS[test]
    seed = MapSeed(Namespace.FLATLAND3, 0, test * LEVELS_PER_TEST + level)
    sequence = seed.sequence(Stream.TRACK, _ATTEMPTS.get((test, level), 0))
    return Level(
        name=f"{PREFIX}Test_{test}/Level_{level}",
        seed=int(sequence.generate_state(1)[0]),
        height=settings.height,
        width=settings.width,
        trains=settings.trains,
        cities=settings.cities,
        malfunctions=Malfunctions(1 / settings.malfunction_interval, 20, 50),
    )
