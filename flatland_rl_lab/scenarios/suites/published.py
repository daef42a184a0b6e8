"""What Wälter's 2020 thesis reports on the twenty public cases of the 2019 challenge's Round 2."""

from typing import NamedTuple

from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.trains import Malfunctions

GENERATED = "generated/"
"""The name of every generated scenario starts with this."""

ROUND2_MALFUNCTIONS = Malfunctions(rate=1 / 12_000, min_duration=20, max_duration=50)


class Published(NamedTuple):
    """A case (Table 25) and the share of its trains that arrived, under the rules of flatland-rl 2.1.10."""

    case: str
    height: int
    width: int
    trains: int
    track_cells: int
    cpr_a_percent: float
    """Complete path reservation with order A (Table 41)."""
    dqn_b_percent: float
    """DQN with configuration B (Table 44)."""


ROUND2 = (
    Published("Test_0/Level_0", 35, 20, 50, 140, 100.0, 100.0),
    Published("Test_0/Level_1", 35, 20, 50, 90, 100.0, 90.0),
    Published("Test_1/Level_0", 20, 35, 80, 190, 100.0, 98.75),
    Published("Test_1/Level_1", 20, 35, 80, 250, 93.75, 85.0),
    Published("Test_2/Level_0", 35, 35, 80, 212, 100.0, 90.0),
    Published("Test_2/Level_1", 35, 35, 80, 231, 100.0, 88.75),
    Published("Test_3/Level_0", 60, 40, 80, 374, 88.75, 56.25),
    Published("Test_3/Level_1", 60, 40, 80, 415, 88.75, 73.75),
    Published("Test_4/Level_0", 40, 60, 80, 399, 100.0, 98.75),
    Published("Test_4/Level_1", 40, 60, 80, 496, 85.0, 75.0),
    Published("Test_5/Level_0", 60, 60, 80, 693, 91.25, 76.25),
    Published("Test_5/Level_1", 60, 60, 80, 544, 92.5, 73.75),
    Published("Test_6/Level_0", 120, 80, 100, 1346, 75.0, 75.0),
    Published("Test_6/Level_1", 120, 80, 100, 1203, 68.0, 57.0),
    Published("Test_7/Level_0", 80, 100, 100, 1378, 84.0, 55.0),
    Published("Test_7/Level_1", 80, 100, 100, 1444, 88.0, 67.0),
    Published("Test_8/Level_0", 100, 100, 200, 1602, 65.0, 51.0),
    Published("Test_8/Level_1", 100, 100, 200, 1552, 52.0, 53.5),
    Published("Test_9/Level_0", 150, 150, 200, 2514, 64.5, 46.0),
    Published("Test_9/Level_1", 150, 150, 200, 2936, 78.5, 32.5),
)

_BY_SHAPE = {(case.height, case.width, case.trains, case.track_cells): case for case in ROUND2}


def round2_step_limit(height: int, width: int) -> int:
    return 8 * (height + width + 20)


def published_round2(scenario: Scenario) -> Published | None:
    """The thesis's figures if ``scenario`` is an official Round 2 case, whatever its file is called."""
    if scenario.name.startswith(GENERATED):
        return None
    return _BY_SHAPE.get((scenario.height, scenario.width, len(scenario.trains), scenario.track_cells))
