"""Conflicts between paths, and the two bans that split each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Record, inline, kernel
from flatland_rl_lab.planning.exact.columns.head_on import headway
from flatland_rl_lab.planning.exact.columns.paths import Closures, Path, close_track
from flatland_rl_lab.planning.exact.mapf.tolls import Ban
from flatland_rl_lab.sim.railway import Railway


class Conflict(NamedTuple):
    """Two trains are in a cell on a step, or the first leaves it by the border over which the second enters."""

    step: int
    cell: int
    train: int
    other: int


def find_conflicts(rail: Railway, paths: Sequence[Path]) -> list[Conflict]:
    """The first conflict of each two trains, earliest first."""
    firsts: dict[tuple[int, int], Conflict] = {}
    for meeting in sorted(_meetings(rail, close_track(rail, paths))):
        firsts.setdefault((min(meeting[2:]), max(meeting[2:])), Conflict(*meeting))
    return list(firsts.values())


def split(rail: Railway, conflict: Conflict, ours: Path, theirs: Path, corridors: bool) -> tuple[Ban, Ban]:
    """A ban for each train. Each path breaks its own, and no valid plan breaks both.

    Trains that meet head-on cross one border in opposite directions. With ``corridors``, each is banned from crossing
    it until the other could have cleared the single track beyond, where plain bans would delay it step by step.
    """
    our_visit, their_visit = _visit(ours, conflict), _visit(theirs, conflict)
    for our, their in ((our_visit + 1, their_visit), (our_visit, their_visit + 1)):
        if 0 < our < len(ours.nodes) and 0 < their < len(theirs.nodes):
            node, opposite = int(ours.nodes[our]), int(theirs.nodes[their])
            if rail.nodes["opposite"][node] == opposite:
                our_step, their_step = int(ours.stays["enter"][our]), int(theirs.stays["enter"][their])
                our_lead, their_lead = _leads(rail, node, ours.train, theirs.train) if corridors else (1, 1)
                if -their_lead < their_step - our_step < our_lead:
                    return (
                        Ban(len(rail.cells) + node, our_step, their_step + their_lead - 1),
                        Ban(len(rail.cells) + opposite, their_step, our_step + our_lead - 1),
                    )
    last_shared = int(min(ours.stays["leave"][our_visit], theirs.stays["leave"][their_visit])) - 1
    return (Ban(conflict.cell, last_shared, last_shared),) * 2


def _visit(path: Path, conflict: Conflict) -> int:
    return int(np.flatnonzero((path.stays["cell"] == conflict.cell) & (path.stays["enter"] <= conflict.step))[-1])


@kernel
def _leads(rail: Railway, node: int, train: int, other: int) -> tuple[int, int]:
    return headway(rail, node, train, other), headway(rail, np.int64(rail.nodes[node].opposite), other, train)  # type: ignore[arg-type]


@kernel
def _meetings(rail: Railway, track: Closures) -> list[tuple[int, int, int, int]]:
    meetings = []
    for row, stay in enumerate(track.stays):
        for later in track.stays[row + 1 : track.first[stay.cell + 1]]:
            if later.enter > stay.leave:
                break
            if later.enter < stay.leave or (
                stay.left_by != NONE and _comes_from(track, rail.nodes[stay.left_by].cell, later)
            ):
                meetings.append((later.enter, stay.cell, stay.train, later.train))
    return meetings


@inline
def _comes_from(track: Closures, cell: int, stay: Record) -> bool:
    for row in range(track.first[cell], track.first[cell + 1]):
        if track.stays[row].train == stay.train and track.stays[row].leave == stay.enter:
            return True
    return False
