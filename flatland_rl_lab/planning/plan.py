"""A plan for a scenario, what it costs, and its file format."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.files import replacing
from flatland_rl_lab.scenarios.scenario import Scenario

FORMAT = 1
MAX_FILE_BYTES = 2**30
OBJECTIVES = ("sum_of_costs", "makespan", "lateness")
_KIND = "flatland-rl-lab plan"


class Move(NamedTuple):
    """A train enters a cell, with a heading, on a step. It stays until its next move."""

    row: int
    column: int
    heading: int
    step: int


@dataclass(frozen=True)
class Plan:
    moves: tuple[tuple[Move, ...], ...]
    """For each train, from its start to its target. Empty for a train that stays off the map."""

    @property
    def arrivals(self) -> list[int | None]:
        return [moves[-1].step if moves else None for moves in self.moves]

    @property
    def arrived(self) -> int:
        return sum(1 for moves in self.moves if moves)

    def cost(self, scenario: Scenario, objective: str) -> int:
        """A train that stays off the map counts as arriving at the step limit."""
        return cost_of([scenario.max_steps if step is None else step for step in self.arrivals], scenario, objective)

    def save(self, path: str | Path) -> None:
        with replacing(Path(path)) as partial:
            partial.write_text(json.dumps({"kind": _KIND, "format": FORMAT, "moves": self.moves}), encoding="utf-8")


def cost_of(arrivals: list[int], scenario: Scenario, objective: str) -> int:
    if objective == "lateness":
        due = [
            scenario.max_steps if train.latest_arrival is None else train.latest_arrival for train in scenario.trains
        ]
        return sum(max(step - latest, 0) for step, latest in zip(arrivals, due, strict=True))
    return max(arrivals) if objective == "makespan" else sum(arrivals)


def load_plan(path: str | Path) -> Plan:
    """Read a plan. `validate` tells whether it suits a scenario."""
    content = _read(Path(path).expanduser())
    if not isinstance(content, dict) or content.get("kind") != _KIND:
        raise LabError(f"{path}: not a flatland-rl-lab plan")
    if content.get("format") != FORMAT:
        raise LabError(f"{path}: plan format {content.get('format')} needs a newer flatland-rl-lab")
    try:
        plan = Plan(tuple(tuple(Move(*move) for move in moves) for moves in content["moves"]))
    except (KeyError, TypeError):
        plan = None
    if plan is None or not all(type(number) is int for moves in plan.moves for move in moves for number in move):
        raise LabError(f"{path}: the plan is damaged; each move must be four whole numbers")
    return plan


def _read(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise LabError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
        return json.loads(path.read_bytes())  # from bytes, so that a byte-order mark and UTF-16 are understood
    except OSError as error:
        raise LabError(f"{path}: {error.strerror}") from error
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise LabError(f"{path}: not a plan, or one that is empty or cut short") from error
