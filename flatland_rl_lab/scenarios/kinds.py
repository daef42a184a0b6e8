"""Kinds of scenario, so that a policy can be judged by its worst."""

import math

from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites.published import round2_step_limit

_LIGHT, _JAMMED = 2.0, 5.0
"""Trains for each √(track cells)."""
_DISTURBED = 1 / 1_000


def kinds_of(scenario: Scenario) -> list[str]:
    """One word each for its timetable or step limit, its speeds, its crowding and its malfunctions."""
    trains, limit = scenario.trains, scenario.max_steps / round2_step_limit(scenario.height, scenario.width)
    crowding = len(trains) / math.sqrt(scenario.track_cells)
    if scenario.stop_count:
        service = "lines"
    elif any((train.latest_arrival or math.inf) < scenario.max_steps for train in trains):
        service = "timetabled"
    else:
        service = "short_limit" if limit < 0.7 else "long_limit" if limit > 1.5 else "untimed"
    return [
        service,
        "one_speed" if len({train.speed for train in trains}) == 1 else "mixed_speeds",
        "light" if crowding < _LIGHT else "jammed" if crowding > _JAMMED else "busy",
        "disturbed" if scenario.malfunctions.rate > _DISTURBED else "calm",
    ]
