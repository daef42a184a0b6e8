"""The pickles of flatland-rl 2.2 to 4.3. A file saved during an episode gives that episode from its start."""

import re
from itertools import islice
from typing import Any

from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.checks import MAX_PLACES, check_sides, check_train_count, is_table
from flatland_rl_lab.scenarios.formats import pickled_env
from flatland_rl_lab.scenarios.formats.effects import Effects, malfunction_process, read_effects
from flatland_rl_lab.scenarios.formats.unpickling import StandIn, number, unpickle
from flatland_rl_lab.scenarios.reward_factors import RewardFactors
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites.published import round2_step_limit
from flatland_rl_lab.scenarios.track import DIRECTIONS, nodes_at
from flatland_rl_lab.scenarios.trains import Malfunctions, Stop, Train

_HEADER = re.compile(rb"\x80[\x02-\x05]")
_SPEED_COUNTER = 12
_WAYPOINTS = slice(16, 19)
"""The fields of a 4.x ``Agent`` that hold its waypoints, their earliest departures and their latest arrivals."""

_Place = tuple[Any, Any]
"""A cell and a heading, or ``None`` for any, before `Scenario` has checked them."""


def recognises(content: bytes) -> bool:
    return _HEADER.match(content) is not None


def read(content: bytes, name: str) -> Scenario:
    with naming(name, ScenarioError):
        saved, rewards = unpickle(content), RewardFactors()
        if isinstance(saved, StandIn) and saved.kind == "RailEnv":
            rewards = pickled_env.reward_factors(saved)
            saved = pickled_env.as_saved(saved)
        grid = _grid(saved.get("grid") if isinstance(saved, dict) else None)
        effects, bridges = _effects(saved), _cells(saved.get("level_free_positions"))
        max_steps = number(saved.get("max_episode_steps")) or round2_step_limit(len(grid), len(grid[0]))
        journeys = _journeys(_agents(saved), max_steps, started=bool(saved.get("elapsed_steps")))
        trains, stations = tuple(train for train, _ in journeys), _stations(saved.get("stations_links"))
    scenario = Scenario(
        name, grid, trains, max_steps, effects.malfunctions, bridges, effects.departure_delays, stations, rewards
    )
    for handle, (train, (_, headings)) in enumerate(zip(scenario.trains, journeys, strict=True)):
        possible = nodes_at(scenario.grid, [train.target])
        if None not in headings and any(heading not in headings for _, heading in possible):
            raise ScenarioError(
                f"{name}: train {handle}: the simulator cannot reproduce a target restricted to some headings"
            )
    return scenario


def _grid(rows: Any) -> Any:
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        raise ScenarioError("the pickle holds no grid, so it is not a Flatland scenario")
    check_sides(len(rows), max(map(len, rows)))
    if not is_table(rows):
        raise ScenarioError("the grid must be a table of whole numbers")
    return rows


def _effects(saved: dict[Any, Any]) -> Effects:
    """As in Flatland, an effects generator overrules the older field."""
    if saved.get("effects_generator") is None:
        match saved.get("malfunction"), saved.get("agents"):
            case StandIn(arguments=[int(), _, _]), [StandIn(arguments=fields), *_] if len(fields) > _SPEED_COUNTER:
                return Effects()  # since 3.0, Flatland reads a rate only if it is a float
        return Effects(_malfunctions(saved.get("malfunction")))
    effects = read_effects(saved["effects_generator"])
    effects.refuse_unknown()
    return effects


def _cells(cells: Any) -> tuple[Any, ...]:
    match cells:
        case None | StandIn(kind="set" | "frozenset", arguments=[]):
            return ()
        case StandIn(kind="set" | "frozenset", arguments=[list(members)]):
            return tuple(map(_cell, members))
        case list() | tuple() | set() | frozenset():
            return tuple(map(_cell, cells))
    raise ScenarioError("its level-free crossings are not a list of cells")


def _stations(links: Any) -> tuple[tuple[Any, ...], ...]:
    """Flatland does not need them to play, so what is not understood is left out."""
    found: list[list[Any]] = []
    match links:
        case StandIn(state={"stations": dict(stations)}):
            for station in stations.values():
                match station:
                    case StandIn(state={"stopping_points": list(points)}):
                        found.append(points)
    if sum(map(len, found)) > MAX_PLACES:
        raise ScenarioError(f"its stations have more than {MAX_PLACES:,} platforms")
    states = ([getattr(point, "state", None) for point in points] for points in found)
    return tuple(tuple(_cell(state.get("node")) for state in each if isinstance(state, dict)) for each in states)


def _agents(saved: dict[Any, Any]) -> Any:
    """The oldest list, if there is one, comes first. Only a row that also has malfunction data has a speed."""
    if not isinstance(rows := saved.get("agents_static"), list):
        return saved.get("agents")
    check_train_count(len(rows))
    rows = [row if isinstance(row, list | tuple) and len(row) > 2 else [None] * 3 for row in rows]
    return [[row[0], row[1], None, row[2], None, row[4] if len(row) > 5 else {"speed": 1}] for row in rows]


def _journeys(agents: Any, max_steps: Any, started: bool) -> list[tuple[Train, list[Any]]]:
    """Each train, and the headings with which it may reach its target."""
    if not isinstance(agents, list):
        raise ScenarioError("the pickle holds no list of trains")
    check_train_count(len(agents))
    journeys, places = [], 0
    for handle, agent in enumerate(agents):
        fields = agent.arguments if isinstance(agent, StandIn) else agent
        if (places := places + _count_places(fields)) > MAX_PLACES:
            raise ScenarioError(f"its trains have more than {MAX_PLACES:,} waypoints")
        with naming(f"train {handle}", ScenarioError):
            journeys.append(_journey(fields, max_steps, started))
    return journeys


def _count_places(fields: Any) -> int:
    """A pickle can repeat a long list at two bytes a time, so its own size does not bound this."""
    match fields[_WAYPOINTS] if isinstance(fields, (list, tuple)) else None:
        case [[*stops], *_]:
            return sum(len(stop) or 1 if isinstance(stop, list) else 1 for stop in stops)
    return 0


def _journey(fields: Any, max_steps: Any, started: bool) -> tuple[Train, list[Any]]:
    match fields:
        case [start, heading, _, target, _, {"speed": speed}, *_]:  # 2.2
            return Train(_cell(start), number(heading), _cell(target), number(speed)), [None]
        case [start, heading, _, target, _, departure, arrival, _, _, _, _, _, StandIn(state=dict(counter)), *_]:
            stops, arrivals = _route(*fields[_WAYPOINTS]) if len(fields) >= _WAYPOINTS.stop else ((), None)
            cell, headings = _target(arrivals or _targets(target))
            latest = None if number(arrival) == max_steps else number(arrival)
            speed = _speed(counter, started)
            return Train(_cell(start), number(heading), cell, speed, number(departure) or 0, latest, stops), headings
    raise ScenarioError("it lacks a start, a heading, a target or a speed")


def _speed(counter: dict[Any, Any], started: bool) -> Any:
    speed = number(counter.get("speed", counter.get("_speed")))
    maximum = number(counter.get("max_speed", speed))
    if not started and speed not in (0, maximum):
        raise ScenarioError("the simulator cannot reproduce an initial speed below the maximum speed")
    return maximum


def _route(waypoints: Any, departures: Any, arrivals: Any) -> tuple[tuple[Stop, ...], list[_Place] | None]:
    """The intermediate stops, and the places that count as the target."""
    match waypoints, departures, arrivals:
        case None, _, _:
            return (), None
        case [_, last], _, _:
            return (), _places(last)
        case [_, *between, last], [_, *leave, _], [_, *reach, _] if len(between) == len(leave) == len(reach):
            times = zip(between, reach, leave, strict=True)
            stops = tuple(Stop(tuple(_places(at)), number(by), number(after) or 0) for at, by, after in times)
            return stops, _places(last)
    raise ScenarioError("its waypoints and their times do not match")


def _places(waypoints: Any) -> list[_Place]:
    """A stop is a list of alternatives, or in early 4.x files a single waypoint."""
    places = []
    for waypoint in waypoints if isinstance(waypoints, list) else [waypoints]:
        match waypoint:
            case (
                StandIn(state={"position": cell, "direction": heading})
                | StandIn(arguments=[cell, heading])
                | (cell, heading)
            ):
                places.append((_cell(cell), number(heading)))
            case _:
                raise ScenarioError("one of its waypoints is not a cell and a heading")
    return places


def _targets(target: Any) -> list[_Place]:
    """From a cell, or since 4.3 from pairs of a cell and a heading."""
    if isinstance(target, (tuple, set)) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in target):
        return [(_cell(cell), number(heading)) for cell, heading in islice(target, len(DIRECTIONS) + 1)]
    return [(_cell(target), None)]


def _target(places: list[_Place]) -> tuple[Any, list[Any]]:
    if not places or any(cell != places[0][0] for cell, _ in places):
        raise ScenarioError("the simulator cannot reproduce a target that is not exactly one cell")
    return places[0][0], [heading for _, heading in places]


def _cell(value: Any) -> Any:
    return tuple(map(number, value)) if isinstance(value, (tuple, list)) and len(value) == 2 else value


def _malfunctions(entry: Any) -> Malfunctions:
    match entry:
        case None:
            return Malfunctions()
        case StandIn(arguments=["malfunction_rate", _, _]) | ["malfunction_rate", _, _]:
            return Malfunctions()  # some versions saved the names of the fields in place of their values
        case StandIn(arguments=[rate, shortest, longest]) | [rate, shortest, longest]:
            return Malfunctions(*malfunction_process(rate, shortest, longest))
    raise ScenarioError("its malfunctions are not a rate, a shortest and a longest duration")
