"""Refuges: stretches of plain track that all declared routes use the same way, with room for all of those trains.

A train can always join the queue in a refuge. So it needs a free run no further than that, and blocks nobody there.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Records, inline, inner, kernel, record, wide
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway

_NODE = record(
    stretch="i4",  # NONE at a switch, a crossing or an end of the track
    to_end="i4",  # the cells from this one to the last of its stretch, both included; 1 if it is in none
)
_STRETCH = record(first="i4", cells="i4", reverse="i4", users="i4")


class Stretches(NamedTuple):
    """Plain track, in one direction each."""

    nodes: Records
    stretches: Records
    """Its users are the passes through it that have been declared and are not over."""


def new_stretches(rail: Railway) -> Stretches:
    nodes, stretches = np.zeros(len(rail.nodes), _NODE), np.zeros(len(rail.nodes), _STRETCH)
    nodes["stretch"], nodes["to_end"] = NONE, 1
    return Stretches(nodes, stretches[: _find_stretches(rail, Stretches(nodes, stretches))].copy())


@inline
def is_refuge(track: Stretches, stretch: int) -> bool:
    if stretch == NONE:
        return False
    own = track.stretches[stretch]
    return own.users <= own.cells and track.stretches[own.reverse].users == 0


@inner
def count_route(track: Stretches, routes: Routes, row: int, count: int) -> None:
    """Add what is left of a route to the users with a ``count`` of 1, or take it away with -1."""
    visit = max(routes.spans[row].current, 0)
    while visit < routes.spans[row].end:
        node = track.nodes[routes.visits[row, visit].node]
        if node.stretch != NONE:
            track.stretches[node.stretch].users += count
        visit += node.to_end


@inline
def count_move(track: Stretches, routes: Routes, train: int, visit: int, arrives: bool) -> None:
    """The train has just begun that visit."""
    stretch = track.nodes[routes.visits[train, visit].node].stretch
    left = NONE if visit == 0 else track.nodes[routes.visits[train, visit - 1].node].stretch
    if left not in (NONE, wide(stretch)):
        track.stretches[left].users -= 1
    if arrives and stretch != NONE:
        track.stretches[stretch].users -= 1


@kernel
def _find_stretches(rail: Railway, track: Stretches) -> int:
    """Returns how many there are. A ring of plain track has none."""
    count = 0
    for first in range(len(rail.nodes)):
        if _is_plain(rail, first) and not _is_plain(rail, rail.nodes[first].opposite):
            stretch, node = track.stretches[count], first
            while _is_plain(rail, node):
                track.nodes[node].stretch, node = count, rail.nodes[node].exits[LEFT]
                stretch.cells += 1
            stretch.first, stretch.reverse, node = first, rail.nodes[node].opposite, first
            for to_end in range(stretch.cells, 0, -1):
                track.nodes[node].to_end, node = to_end, rail.nodes[node].exits[LEFT]
            count += 1
    for stretch in track.stretches[:count]:
        stretch.reverse = track.nodes[stretch.reverse].stretch  # until now, its first node
    return count


@inline
def _is_plain(rail: Railway, node: int) -> bool:
    """Whether its cell has one track, which leads on at both ends."""
    cell = rail.cells[rail.nodes[node].cell]
    if cell.end_node - cell.first_node != 2:
        return False
    for side in range(2):
        own, other = cell.first_node + side, cell.first_node + 1 - side
        exits = rail.nodes[own].exits
        if exits[RIGHT] != NONE or exits[LEFT] == own or exits[LEFT] != rail.nodes[other].opposite:
            return False
    return True
