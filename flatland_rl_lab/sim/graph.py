"""The track as a graph.

A *node* is a cell together with the heading on which a train entered it, so it names the border that was crossed.
Only cells with track are numbered. A node has one or two *branches*: `LEFT` alone, or `LEFT` and `RIGHT` at a fork.
A cell holds one train, so a bridge is two cells in one *place*; the second is numbered after all others.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, kernel, record
from flatland_rl_lab.scenarios.track import ENTRY_BITS, OFFSETS, Grid, Node, Position

LEFT, RIGHT = 0, 1
DO_NOTHING, MOVE_LEFT, MOVE_FORWARD, MOVE_RIGHT, STOP_MOVING = range(5)

NODE = record(
    cell="i4",
    place="i4",  # the same, but for the second track of a bridge, whose place is the cell of the first
    exits=("i4", 2),  # the node that each branch leads to; the node itself where the track is cut
    entries=("i4", 2),  # the nodes that lead here
    opposite="i4",  # the same border, crossed the other way; the node itself where the track is cut
    merging="i4",  # another node of this cell that shares an exit with this one
    key="i4",  # (row * width + column) * 4 + heading; nodes are sorted by it
    actions=("i1", 2),  # the Flatland action that takes each branch
    branches=("i1", 5),  # the branch that each Flatland action takes; NONE where it is invalid
    before_join="?",
    platform="?",  # some train has a stop here
)
CELL = record(
    first_node="i4",  # these two span all nodes of the place
    end_node="i4",
    row="i4",
    column="i4",
)


def build_graph(grid: Grid, bridges: Sequence[Position], starts: Sequence[Node] = ()) -> tuple[Records, Records]:
    """The nodes and the cells. Each of ``starts`` is a node, even if the track has no way on at its heading."""
    places = np.flatnonzero(grid)
    # Four bits for each heading, north first: the headings on which a train may leave.
    ways_out = (grid.ravel()[places, None] >> np.array([12, 8, 4, 0], np.int64)) & 15
    is_node = ways_out != 0
    rows = np.searchsorted(places, [row * grid.shape[1] + column for (row, column), _ in starts])
    is_node[rows, [heading for _, heading in starts]] = True
    cell_of_node, headings = np.nonzero(is_node)

    cells = np.zeros(len(places), CELL)
    cells["row"], cells["column"] = np.divmod(places, grid.shape[1])
    cells["end_node"] = np.cumsum(is_node.sum(axis=1))
    cells["first_node"][1:] = cells["end_node"][:-1]

    nodes = np.zeros(len(headings), NODE)
    for field in ("exits", "entries", "opposite", "merging", "branches"):
        nodes[field] = NONE
    nodes["cell"] = nodes["place"] = cell_of_node
    nodes["key"] = places[cell_of_node] * 4 + headings
    _link_nodes(nodes, nodes["key"].copy(), ways_out[cell_of_node, headings], np.pad(grid, 1))
    _mark_joins(nodes)
    if not bridges:
        return nodes, cells
    bridged = np.flatnonzero(np.isin(places, [row * grid.shape[1] + column for row, column in bridges]))
    for offset in (1, 3):  # the nodes that head east and west
        nodes["cell"][cells["first_node"][bridged] + offset] = len(cells) + np.arange(len(bridged))
    return nodes, np.concatenate([cells, cells[bridged]]).astype(CELL)


def find_nodes(nodes: Records, width: int, places: list[tuple[int, int, int]]) -> NDArray[np.intp]:
    """The node of each (row, column, heading), or the cell's next node where the heading has none."""
    return np.searchsorted(nodes["key"], [(row * width + column) * 4 + heading for row, column, heading in places])


@inline
def halting_is_forced(nodes: Records, node: int) -> bool:
    """Where there is no way straight on, Flatland takes a stop for an invalid action, and charges it as a collision."""
    return nodes[node].branches[STOP_MOVING] == NONE


@kernel
def measure_distances(entries: Ints, goals: Ints, bounds: Ints) -> Ints:
    """By row and node, the cells to the nearest of ``goals[bounds[row] : bounds[row + 1]]``, or `NEVER`."""
    distances = np.full((len(bounds) - 1, len(entries)), NEVER, np.int32)
    queue = np.empty(len(entries), np.uint32)
    for row, to_go in enumerate(distances):  # breadth first, backwards
        head = tail = 0
        for goal in goals[bounds[row] : bounds[row + 1]]:
            to_go[goal], queue[tail] = 0, goal
            tail += 1
        while head < tail:
            node = queue[head]
            head += 1
            for side in range(2):
                previous = entries[node, side]
                if previous >= 0 and to_go[previous] == NEVER:
                    to_go[previous], queue[tail] = to_go[node] + 1, previous
                    tail += 1
    return distances


@kernel
def _link_nodes(nodes: Records, keys: Ints, ways_out: NDArray[np.int64], padded: Grid) -> None:
    """Off a fork every action follows the track. On one, an action with no branch of its own goes straight on.

    An action that leads onto track that has been cut is invalid.
    """
    for index, node in enumerate(nodes):
        heading, count = node.key % 4, 0
        behind = _neighbour(keys, padded, node.key, (heading + 2) % 4)
        node.opposite = index if behind == NONE else behind
        node.exits[LEFT], node.actions[LEFT] = index, MOVE_FORWARD
        is_fork = ways_out[index] & (ways_out[index] - 1) != 0
        has_left, has_right = ways_out[index] & (8 >> (heading + 3) % 4), ways_out[index] & (8 >> (heading + 1) % 4)
        for turn, own_action in ((3, MOVE_LEFT), (0, MOVE_FORWARD), (1, MOVE_RIGHT), (2, MOVE_FORWARD)):
            way = (heading + turn) % 4
            following = _neighbour(keys, padded, node.key, way) if ways_out[index] & (8 >> way) else NONE
            if following == NONE:
                continue
            node.exits[count], node.actions[count] = following, own_action
            for action in range(len(node.branches)):
                turns = (action == MOVE_LEFT and has_left != 0) or (action == MOVE_RIGHT and has_right != 0)
                if not is_fork or (action if turns else MOVE_FORWARD) == own_action:
                    node.branches[action] = count
            entries = nodes[following].entries
            entries[0 if entries[0] == NONE else 1] = index
            count += 1


@inline
def _neighbour(keys: Ints, padded: Grid, key: int, way: int) -> int:
    """The node that a train enters if it leaves a node's cell that way, or `NONE` if no track takes it."""
    width = padded.shape[1] - 2
    row, column = key // 4 // width + OFFSETS[way][0], key // 4 % width + OFFSETS[way][1]
    if padded[row + 1, column + 1] & ENTRY_BITS[way] == 0:
        return NONE
    return int(np.searchsorted(keys, (row * width + column) * 4 + way))


@kernel
def _mark_joins(nodes: Records) -> None:
    for node in nodes:
        if node.entries[1] != NONE:
            nodes[node.entries[0]].merging = node.entries[1]
            nodes[node.entries[1]].merging = node.entries[0]
    for node in nodes:
        for following in node.exits:
            if following != NONE and nodes[following].merging != NONE:
                node.before_join = True
