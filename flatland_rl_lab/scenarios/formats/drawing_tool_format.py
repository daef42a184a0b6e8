"""The JSON files of the Flatland Environment Drawing Tool. They hold no malfunctions."""

import json
from collections import defaultdict
from typing import Any

from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.checks import check_train_count, checked_grid, checked_stations, is_table
from flatland_rl_lab.scenarios.formats.spreadsheet import decode
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import nodes_at
from flatland_rl_lab.scenarios.trains import Stop, Train

_HEAD_BYTES = 1 << 16


def recognises(content: bytes) -> bool:
    return decode(content[:_HEAD_BYTES]).lstrip().startswith("{")


def is_drawing(content: bytes) -> bool:
    """Whether a JSON file in a folder of cases is one of them. Others, such as settings and plans, have no grid."""
    return recognises(content) and '"grid"' in decode(content)


def read(content: bytes, name: str) -> Scenario:
    with naming(name, ScenarioError):
        drawn = _parse(content)
        line, timetable = drawn.get("flatlandLine"), drawn.get("flatlandTimetable")
        if not (isinstance(line, dict) and isinstance(timetable, dict) and line.get("agent_positions")):
            raise ScenarioError("the drawing has no trains; give it a line and a timetable in the drawing tool")
        max_steps: Any = timetable.get("max_episode_steps")
        trains = _trains(line, timetable)
        bridges, stations = _list(drawn, "overpasses"), _stations(_list(drawn, "stations"))
    return Scenario(name, drawn["grid"], trains, max_steps, bridges=tuple(bridges), stations=stations)


def read_railway(content: bytes, name: str) -> Scenario:
    """A scenario needs a train, so this has one that goes nowhere."""
    with naming(name, ScenarioError):
        drawn = _parse(content)
        grid, bridges = checked_grid(drawn["grid"]), tuple(_list(drawn, "overpasses"))
        if not (stations := checked_stations(_stations(_list(drawn, "stations")), grid)):
            raise ScenarioError("the drawing has no stations")
    cell, heading = nodes_at(grid, stations[0])[0]
    return Scenario(name, grid, (Train(cell, heading, cell),), 1, bridges=bridges, stations=stations)


def _parse(content: bytes) -> dict[str, Any]:
    try:
        drawn = json.loads(decode(content), parse_float=_whole_if_possible)
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"the file is truncated or damaged: it is not valid JSON ({str(error)[:100]})") from None
    if not is_table(drawn.get("grid")):
        raise ScenarioError("it holds no grid of whole numbers, so it is not a file of the Flatland drawing tool")
    return drawn


def _whole_if_possible(text: str) -> float:
    """JSON has one kind of number, and some editors write 2 as 2.0."""
    return int(value) if (value := float(text)).is_integer() else value


def _list(section: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(values := section.get(key) or [], list):
        raise ScenarioError(f"{key} must be a list")
    return values


def _trains(line: dict[str, Any], timetable: dict[str, Any]) -> tuple[Train, ...]:
    columns = {
        key: _list(line, key) for key in ("agent_positions", "agent_directions", "agent_targets", "agent_speeds")
    }
    columns |= {key: _list(timetable, key) for key in ("earliest_departures", "latest_arrivals")}
    check_train_count(count := len(columns["agent_positions"]))
    for key, values in columns.items():
        if len(values) != count:
            raise ScenarioError(f"{key} has {len(values)} entries for {count} trains")
    trains = []
    for handle, fields in enumerate(zip(*columns.values(), strict=True)):
        with naming(f"train {handle}", ScenarioError):
            trains.append(_train(fields, timetable.get("max_episode_steps")))
    return tuple(trains)


def _train(fields: tuple[Any, ...], max_steps: Any) -> Train:
    """There are headings for the start and each stop. Times are also given for the target, and cells may be."""
    match fields:
        case [[*cells], [*headings], target, speed, [first, *leave, _], [_, *reach, last]] if (
            len(leave) == len(reach) == min(len(cells), len(headings)) - 1
        ):
            start, *between = map(_places, cells, headings)
            stops = tuple(Stop(at, by, after or 0) for at, by, after in zip(between, reach, leave, strict=True))
            return Train(*start[0], target, speed, first or 0, None if last == max_steps else last, stops)
    raise ScenarioError("its positions, directions and times do not match")


def _places(cells: Any, headings: Any) -> tuple[tuple[Any, Any], ...]:
    if not isinstance(headings, list):  # early versions had no alternatives
        return ((cells, headings),)
    if not (isinstance(cells, list) and cells and headings):
        raise ScenarioError("one of its waypoints has no cell or no direction")
    return tuple(zip(cells, headings, strict=False))  # the tool's own reader drops what is left over, too


def _stations(platforms: list[Any]) -> tuple[tuple[Any, ...], ...]:
    stations = defaultdict(list)
    for platform in platforms:
        match platform:
            case {"id": int() | str() as station, "r": row, "c": column}:
                stations[station].append((row, column))
            case _:
                raise ScenarioError("each of its stations must have an id, a row r and a column c")
    return tuple(map(tuple, stations.values()))
