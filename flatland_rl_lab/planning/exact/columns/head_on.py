"""Head-on rows: two trains cannot cross one border in opposite directions without time to pass each other.

Position and swap rows let half a train slip through half of another, which makes single track look almost free. A
head-on row gives each of two trains a window at a border, such that any two crossings in them would collide.
"""

from collections.abc import Sequence

import numpy as np

from flatland_rl_lab._jit import NONE, Records, inline, inner, kernel, record
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Longs, Path, all_stays
from flatland_rl_lab.planning.exact.columns.rows import Row, Term
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway

_CROSSING = record(node="i4", train="i4", step="i4", flow="f8")
_WINDOW = record(node="i4", first="i4", last="i4", train="i4")
_LEAST_VIOLATION = 0.02


def head_on_rows(rail: Railway, paths: Sequence[Path], flows: Doubles) -> list[Row]:
    """For each two trains, the row that these flows violate most, if any."""
    stays = all_stays(paths)
    order = np.lexsort((stays["leave"], stays["train"], stays["left_by"]))
    order = order[stays["left_by"][order] != NONE]
    crossings = np.zeros(len(order), _CROSSING)
    for field, source in (("node", "left_by"), ("train", "train"), ("step", "leave")):
        crossings[field] = stays[source][order]
    crossings["flow"] = np.repeat(flows, [len(path.stays) for path in paths])[order]

    # A run is the crossings of one train into one node.
    new_node, new_train = (np.diff(crossings[field], prepend=NONE) != 0 for field in ("node", "train"))
    starts = np.flatnonzero(new_node | new_train)
    first_run = np.searchsorted(crossings["node"][starts], np.arange(len(rail.nodes) + 1))
    trains, seats = np.unique(crossings["train"][starts], return_inverse=True)
    windows = _worst_windows(rail, crossings, np.append(starts, len(order)), first_run, seats, len(trains))
    cells = len(rail.cells)
    return [
        (Term(cells + one[0], *one[1:]), Term(cells + other[0], *other[1:]))
        for one, other in windows[windows["last"][:, 0] > 0].tolist()
    ]


@kernel
def _worst_windows(
    rail: Railway, crossings: Records, starts: Longs, first_run: Longs, seats: Longs, trains: int
) -> Records:
    windows, worst = np.zeros((trains * trains, 2), _WINDOW), np.full(trains * trains, 1 + _LEAST_VIOLATION)
    round_trips = np.zeros(len(rail.nodes), np.int64)
    for node in range(len(rail.nodes)):
        opposite = rail.nodes[node].opposite
        for run in range(first_run[node], first_run[node + 1]):
            for counter in range(first_run[opposite], first_run[opposite + 1]):
                if seats[run] < seats[counter]:
                    ours = crossings[starts[run] : starts[run + 1]]
                    theirs = crossings[starts[counter] : starts[counter + 1]]
                    pair = seats[run] * trains + seats[counter]
                    worst[pair] = _try_windows(rail, ours, theirs, round_trips, worst[pair], windows[pair])
    return windows


@kernel
def _try_windows(
    rail: Railway, ours: Records, theirs: Records, round_trips: Longs, worst: float, windows: Records
) -> float:
    """Write down the windows that hold the most flow, if that is more than ``worst``, and return it."""
    our_lead = headway(rail, ours[0].node, ours[0].train, theirs[0].train)
    their_lead = headway(rail, theirs[0].node, theirs[0].train, ours[0].train)
    for our in ours:
        for their in theirs:
            our_last, their_last = their.step + their_lead - 1, our.step + our_lead - 1
            if _flow(ours, our.step, our_last) + _flow(theirs, their.step, their_last) <= worst:
                continue
            # A train that came round to the border again within its window would count twice.
            if round_trips[our.node] == 0:
                round_trips[our.node] = round_trip(rail, our.node)
            cells = round_trips[our.node]
            our_last = min(our_last, our.step + cells * rail.journeys[our.train].steps_per_cell - 1)
            their_last = min(their_last, their.step + cells * rail.journeys[their.train].steps_per_cell - 1)
            flow = _flow(ours, our.step, our_last) + _flow(theirs, their.step, their_last)
            if flow > worst:
                worst = flow + 1e-9
                for window, crossing, last in ((windows[0], our, our_last), (windows[1], their, their_last)):
                    window.node, window.train = crossing.node, crossing.train
                    window.first, window.last = crossing.step, last
    return worst


@inline
def _flow(crossings: Records, first: int, last: int) -> float:
    flow = 0.0
    for index in range(len(crossings)):
        if first <= crossings[index].step <= last:
            flow += crossings[index].flow
    return flow


@inner
def headway(rail: Railway, node: int, leader: int, other: int) -> int:
    """The fewest steps from ``leader`` entering ``node`` to ``other`` crossing that border the opposite way.

    Up to the next fork the two share every cell, unless the leader's journey ends or the other's begins before it.
    """
    pace, other_pace = rail.journeys[leader].steps_per_cell, rail.journeys[other].steps_per_cell
    other_start, steps = rail.nodes[rail.journeys[other].start].cell, 0
    while True:  # the leader can reach its target, so a fork or the target comes
        here = rail.nodes[node]
        if here.place == rail.journeys[leader].target:
            return steps + 1 + other_pace
        steps += pace + other_pace
        if here.exits[RIGHT] != NONE or here.cell == other_start:
            return steps
        node = here.exits[LEFT]


@kernel
def round_trip(rail: Railway, origin: int) -> int:
    """The cells on the shortest way from a node back to itself, or as many as there are nodes."""
    cells, queue = np.zeros(len(rail.nodes), np.int32), np.full(len(rail.nodes), origin)
    head, tail = 0, 1
    while head < tail:
        node = queue[head]
        head += 1
        for following in rail.nodes[node].exits:
            if following == origin:
                return cells[node] + 1
            if following != NONE and cells[following] == 0:
                cells[following], queue[tail] = cells[node] + 1, following
                tail += 1
    return len(rail.nodes)
