"""The shortest path that crosses no border against another train's reservation (thesis §6.7)."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, record
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.sim.railway import Railway, branch_towards

_MARK = record(search="i4", cells="i4", previous="i4")
_SEARCH = record(count="i4", obstacles="i4")
_NODE_BITS = 23
MAX_OBSTACLES = 48
CLOSED = 2**20
"""So many holders close a border for good. It is no obstacle that a train could wait for."""


class PathSearch(NamedTuple):
    """Scratch space."""

    tally: Records
    marks: Records
    heap: Heap
    obstacles: Ints
    """The reserved nodes that searches ran into. ``tally[0].obstacles`` counts on when this is full."""


class Leg(NamedTuple):
    goal: int
    """A row of the railway's distances."""
    branch: int
    """By which to leave the route's last node."""
    target: int
    """The train's, which the path must not run through."""


def new_path_search(rail: Railway) -> PathSearch:
    nodes = len(rail.nodes)
    return PathSearch(np.zeros(1, _SEARCH), np.zeros(nodes, _MARK), new_heap(nodes), np.zeros(MAX_OBSTACLES, np.int32))


@inner
def find_free_path(
    rail: Railway, search: PathSearch, holders: Ints, leg: Leg, limit: int, drafts: Routes, row: int
) -> bool:
    """A* for a path of at most ``limit`` cells, by which the route in ``drafts[row]`` is extended.

    Distances are exact where nothing is reserved, so the search runs along the shortest path and touches the heap at
    forks only. A heap key is the estimated length, then the fork whose second-best branch is to be tried.
    """
    search.tally[0].count += 1
    search.heap[0] = 0
    origin, to_go = drafts.visits[row, drafts.spans[row].end - 1].node, rail.distances[leg.goal]
    limit = min(limit, drafts.visits.shape[1] - drafts.spans[row].end)
    previous, node, cells = NONE, rail.nodes[origin].exits[leg.branch], 1
    if node == NONE or cells + to_go[node] > limit:
        return False
    while True:
        while _enter(rail, search, holders, previous, node, cells):
            if to_go[node] == 0:
                _trace_back(search, node, drafts, row)
                return True
            if rail.nodes[node].place == leg.target:
                break
            best = branch_towards(rail, leg.goal, node)
            other = rail.nodes[node].exits[1 - best]
            estimate = NEVER if other == NONE else cells + 1 + to_go[other]
            if estimate <= limit:
                push(search.heap, (estimate << _NODE_BITS) | node)
            previous, node, cells = node, rail.nodes[node].exits[best], cells + 1
        if search.heap[0] == 0:
            return False
        previous = pop(search.heap) & ((1 << _NODE_BITS) - 1)
        node = rail.nodes[previous].exits[1 - branch_towards(rail, leg.goal, previous)]
        cells = search.marks[previous].cells + 1


@inline
def _enter(rail: Railway, search: PathSearch, holders: Ints, previous: int, node: int, cells: int) -> bool:
    tally, mark = search.tally[0], search.marks[node]
    if mark.search == tally.count:
        return False
    mark.search, mark.cells, mark.previous = tally.count, cells, previous
    opposite = rail.nodes[node].opposite
    if holders[opposite] == 0:
        return True
    if holders[opposite] >= CLOSED:
        return False
    if tally.obstacles < MAX_OBSTACLES:
        search.obstacles[tally.obstacles] = opposite
    tally.obstacles += 1
    return False


@inline
def _trace_back(search: PathSearch, node: int, drafts: Routes, row: int) -> None:
    first = drafts.spans[row].end
    drafts.spans[row].end += search.marks[node].cells
    for index in range(drafts.spans[row].end - 1, first - 1, -1):
        drafts.visits[row, index].node, drafts.visits[row, index].platform = node, NONE
        node = search.marks[node].previous
