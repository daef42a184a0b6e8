"""A plan for a scenario, what it costs, and its file format."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from flatland_rl_lab._io.files import GB, read_bytes, write_text
from flatland_rl_lab.errors import LabError, check_format, naming
from flatland_rl_lab.planning.scoring import total_penalty
from flatland_rl_lab.scenarios.scenario import Scenario

FORMAT = 2
MAX_FILE_BYTES = GB
OBJECTIVES = ("sum_of_costs", "makespan", "lateness", "score")
_KIND = "flatland-rl-lab plan"


class Move(NamedTuple):
    """A train enters a cell, with a heading, on a step. It stays until its next move."""

    row: int
    column: int
    heading: int
    step: int


class Halt(NamedTuple):
    """A train serves one of its stops in the cell of one of its moves. Both count from 0."""

    stop: int
    move: int


@dataclass(frozen=True)
class Plan:
    """Where every train is on every step, if none breaks down."""

    moves: tuple[tuple[Move, ...], ...]
    """For each train, from its start to its target. Empty for a train that stays off the map."""
    halts: tuple[tuple[Halt, ...], ...] = ()
    """For each train, in order. Empty for a plan that makes no stops."""

    @property
    def arrivals(self) -> list[int | None]:
        return [moves[-1].step if moves else None for moves in self.moves]

    @property
    def arrived(self) -> int:
        return sum(1 for moves in self.moves if moves)

    @property
    def stops_served(self) -> int:
        return sum(map(len, self.halts))

    def cost(self, scenario: Scenario, objective: str) -> float:
        """A train that stays off the map counts as arriving at the step limit, or for ``score`` as cancelled."""
        if objective == "score":
            return total_penalty(scenario, self.moves)
        return cost_of([scenario.max_steps if step is None else step for step in self.arrivals], scenario, objective)

    def save(self, path: str | Path) -> None:
        """Write a JSON file."""
        content = {"kind": _KIND, "format": FORMAT, "moves": self.moves, "halts": self.halts}
        write_text(Path(path).expanduser(), json.dumps(content))


def cost_of(arrivals: list[int], scenario: Scenario, objective: str) -> int:
    if objective == "lateness":
        limit = scenario.max_steps
        due = [limit if train.latest_arrival is None else train.latest_arrival for train in scenario.trains]
        return sum(max(step - latest, 0) for step, latest in zip(arrivals, due, strict=True))
    return max(arrivals) if objective == "makespan" else sum(arrivals)


def load_plan(path: str | Path) -> Plan:
    """Read a plan. `validate` tells whether it suits a scenario."""
    with naming(path):
        return _parse(read_bytes(Path(path).expanduser(), MAX_FILE_BYTES))


def _parse(text: bytes) -> Plan:
    try:
        content = json.loads(text)  # from bytes, so that a byte-order mark and UTF-16 are understood
    except (ValueError, RecursionError) as error:
        raise LabError("not a plan, or one that is empty or cut short") from error
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise LabError("not a flatland-rl-lab plan")
    check_format("plan format", content.get("format"), FORMAT, oldest=1)
    return Plan(_rows(content.get("moves"), Move, "move", "four"), _rows(content.get("halts", []), Halt, "halt", "two"))


def _rows(trains: object, kind: Any, name: str, count: str) -> Any:
    def is_row(row: object) -> bool:
        return isinstance(row, list) and len(row) == len(kind._fields) and all(type(number) is int for number in row)

    if not (isinstance(trains, list) and all(type(rows) is list and all(map(is_row, rows)) for rows in trains)):
        raise LabError(f"the plan is damaged; each {name} must be {count} whole numbers")
    return tuple(tuple(kind(*row) for row in rows) for rows in trains)
