"""A scenario as flat arrays: the part of an episode that never changes.

A *node* is a cell together with the heading on which a train entered it, so it names the border that was crossed.
Only cells with track are numbered. A node has one or two *branches*: `LEFT` alone, or `LEFT` and `RIGHT` at a fork.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import NEVER, NONE, Ints, Records, inline, kernel, record
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import at_edge, without_stray_cells

LEFT, RIGHT = 0, 1
DO_NOTHING, MOVE_LEFT, MOVE_FORWARD, MOVE_RIGHT, STOP_MOVING = range(5)

NODE = record(
    cell="i4",
    exits=("i4", 2),  # the node that each branch leads to
    entries=("i4", 2),  # the nodes that lead here
    opposite="i4",  # the same border, crossed the other way
    merging="i4",  # another node of this cell that shares an exit with this one
    key="i4",  # (row * width + column) * 4 + heading; nodes are sorted by it
    actions=("i1", 2),  # the Flatland action that takes each branch
    branches=("i1", 5),  # the branch that each Flatland action takes; NONE where it is invalid
    before_join="?",
)
CELL = record(first_node="i4", end_node="i4", row="i4", column="i4")
JOURNEY = record(
    start="i4",  # a node
    target="i4",  # a cell
    goal="i4",  # the target's row in `Railway.distances`
    pace="i4",  # the speed is pace / cell_length
    cell_length="i4",
    steps_per_cell="i4",  # rounded up
    free_run="i4",  # steps from entering the map to arriving, with the map to itself
    earliest_departure="i4",
    first_entry="i4",  # the first step on which it can enter the map; it takes one to become ready
    latest_arrival="i4",
)


class Railway(NamedTuple):
    nodes: Records
    cells: Records
    journeys: Records
    """One for each train."""
    distances: Ints
    """Cells to go, by goal and node; `NEVER` where the target is out of reach."""
    longest: int
    """The greatest of the distances short of `NEVER`."""
    max_steps: int
    time_scale: float
    """The mean free run: the unit of time in observations and rewards, so that they carry over between maps."""


def build_railway(scenario: Scenario) -> Railway:
    """Raises `ScenarioError` if a train cannot reach its target."""
    width = scenario.grid.shape[1]
    nodes, cells = _build_track(without_stray_cells(scenario.grid))
    trains = scenario.trains
    journeys = np.zeros(len(trains), JOURNEY)
    journeys["start"] = find_nodes(nodes, width, [(*train.start, train.heading) for train in trains])
    target_nodes = find_nodes(nodes, width, [(*train.target, 0) for train in trains])
    journeys["target"] = nodes["cell"].take(target_nodes, mode="clip")
    journeys["pace"] = [train.speed.numerator for train in trains]
    journeys["cell_length"] = [train.speed.denominator for train in trains]
    journeys["steps_per_cell"] = -(-journeys["cell_length"] // journeys["pace"])
    journeys["earliest_departure"] = [train.earliest_departure for train in trains]
    journeys["first_entry"] = np.maximum(journeys["earliest_departure"], 1) + 1
    journeys["latest_arrival"] = [
        scenario.max_steps if train.latest_arrival is None else train.latest_arrival for train in trains
    ]
    targets, journeys["goal"] = np.unique(journeys["target"], return_inverse=True)
    distances = np.empty((len(targets), len(nodes)), np.int32)
    longest = _fill_distances(distances, nodes["entries"].copy(), cells[targets])

    lengths = distances[journeys["goal"], journeys["start"]].astype(np.int64)
    found = cells[["row", "column"]][journeys["target"]].tolist()
    lengths[[place != train.target for place, train in zip(found, trains, strict=True)]] = NEVER  # a stray cell
    free_runs = lengths * journeys["steps_per_cell"]
    for handle in np.flatnonzero(free_runs >= NEVER // 4):
        train = trains[handle]
        problem = "cannot reach" if lengths[handle] == NEVER else f"is too slow, at speed {train.speed}, to reach"
        raise ScenarioError(f"{scenario.name}: train {handle} at {train.start} {problem} its target {train.target}")
    journeys["free_run"] = free_runs
    time_scale = max(float(free_runs.mean()), 1.0)
    return Railway(nodes, cells, journeys, distances, longest, int(scenario.max_steps), time_scale)


def find_nodes(nodes: Records, width: int, places: list[tuple[int, int, int]]) -> NDArray[np.intp]:
    """The node of each (row, column, heading), or the cell's next node where the heading has none."""
    return np.searchsorted(nodes["key"], [(row * width + column) * 4 + heading for row, column, heading in places])


@inline
def distance(rail: Railway, train: int, node: int) -> int:
    """Cells between ``node`` and the train's target."""
    return rail.distances[rail.journeys[train].goal, node]


@inline
def best_branch(rail: Railway, train: int, node: int) -> int:
    """The branch of ``node`` on the train's shortest path."""
    exits = rail.nodes[node].exits
    if exits[RIGHT] != NONE and distance(rail, train, exits[RIGHT]) < distance(rail, train, exits[LEFT]):
        return RIGHT
    return LEFT


@inline
def branch_to(rail: Railway, node: int, following: int) -> int:
    """The branch that leads from ``node`` to ``following``."""
    return LEFT if rail.nodes[node].exits[LEFT] == following else RIGHT


def _build_track(grid: NDArray[np.uint16]) -> tuple[Records, Records]:
    places = np.flatnonzero(grid)
    # Four bits for each heading, north first: the headings on which a train may leave.
    ways_out = (grid.ravel()[places, None] >> np.array([12, 8, 4, 0])) & 15
    cell_of_node, headings = np.nonzero(ways_out)

    cells = np.zeros(len(places), CELL)
    cells["row"], cells["column"] = np.divmod(places, grid.shape[1])
    cells["end_node"] = np.cumsum(np.count_nonzero(ways_out, axis=1))
    cells["first_node"][1:] = cells["end_node"][:-1]

    nodes = np.zeros(len(headings), NODE)
    for field in ("exits", "entries", "opposite", "merging"):
        nodes[field] = NONE
    nodes["cell"] = cell_of_node
    nodes["key"] = places[cell_of_node] * 4 + headings
    rows, columns = cells["row"][cell_of_node], cells["column"][cell_of_node]
    ways = ways_out[cell_of_node, headings]
    outward = np.flatnonzero(at_edge(grid, rows, columns, headings) & (ways == 8 >> headings))
    ways[outward] = 0
    _link_nodes(nodes, nodes["key"].copy(), ways, grid.shape[1])
    _mark_joins(nodes)
    _map_actions(nodes)
    _close_open_ends(nodes, outward, np.flatnonzero(at_edge(grid, rows, columns, (headings + 2) % 4)))
    return nodes, cells


def _close_open_ends(nodes: Records, outward: NDArray[np.intp], inward: NDArray[np.intp]) -> None:
    """Where track runs off the map, a train that faces out is stuck, and one that faces in has crossed no border."""
    nodes["exits"][outward, LEFT] = outward
    nodes["branches"][outward] = NONE
    nodes["opposite"][inward] = inward


@kernel
def _link_nodes(nodes: Records, keys: Ints, ways_out: NDArray[np.int64], width: int) -> None:
    strides = (-width, 1, width, -1)
    for index, node in enumerate(nodes):
        place, heading = node.key // 4, node.key % 4
        node.opposite = np.searchsorted(keys, (place - strides[heading]) * 4 + (heading + 2) % 4)
        branch = LEFT
        for turn, action in ((3, MOVE_LEFT), (0, MOVE_FORWARD), (1, MOVE_RIGHT), (2, MOVE_FORWARD)):
            way = (heading + turn) % 4
            if ways_out[index] & (8 >> way):
                following = np.searchsorted(keys, (place + strides[way]) * 4 + way)
                node.exits[branch] = following
                node.actions[branch] = action
                entries = nodes[following].entries
                entries[0 if entries[0] == NONE else 1] = index
                branch += 1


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


def _map_actions(nodes: Records) -> None:
    """Off a fork every action follows the track. On one, an action with no branch of its own goes straight on."""
    left, right = nodes["actions"].T
    straight = np.select([left == MOVE_FORWARD, right == MOVE_FORWARD], [LEFT, RIGHT], NONE)
    for action in range(5):
        chosen = np.select([left == action, right == action], [LEFT, RIGHT], straight)
        nodes["branches"][:, action] = np.where(nodes["exits"][:, RIGHT] == NONE, LEFT, chosen)


@kernel
def _fill_distances(distances: Ints, entries: Ints, targets: Records) -> int:
    """Search backwards from each target, breadth first. Returns the greatest distance found."""
    queue, longest = np.empty(len(entries), np.uint32), 0
    for goal, target in enumerate(targets):
        to_go = distances[goal]
        to_go[:] = NEVER
        head = tail = 0
        for start in range(target.first_node, target.end_node):
            to_go[start], queue[tail] = 0, start
            tail += 1
        while head < tail:
            node = queue[head]
            head += 1
            longest = max(longest, to_go[node])
            for side in range(2):
                previous = entries[node, side]
                if previous >= 0 and to_go[previous] == NEVER:
                    to_go[previous], queue[tail] = to_go[node] + 1, previous
                    tail += 1
    return longest
