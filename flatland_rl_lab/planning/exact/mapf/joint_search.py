"""A* over the joint places of a group of trains, with operator decomposition (thesis §5.4.3).

A *label* is what one train does on one step, and its parent is what the train before it did. So with ``n`` trains,
the last ``n`` labels of a chain are a joint state, and a label takes the same room in a group of any size. The labels
that end a step are *whole*. Without decomposition all others are expanded at once, which is plain A*.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, kernel, record
from flatland_rl_lab.planning.exact.mapf.tolls import Tolls, toll_at
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.sim.railway import Railway, distance

SEARCHING, FOUND, EXHAUSTED, FULL = range(4)

_WAITING, _GONE = -1, -2
_LABEL_BITS, _TIE_BITS, _BUCKET_BITS = 24, 19, 22
_LAST_LABEL, _LAST_TIE, _LAST_LEVEL = 2**_LABEL_BITS - 1, 2**_TIE_BITS - 1, 2 ** (62 - _LABEL_BITS - _TIE_BITS) - 1
_LABEL = record(
    parent="i4",
    sibling="i4",  # the whole label that was closed before this one in the same bucket
    step="i4",
    seat="i4",  # the train's place in the group
    node="i4",
    ready="i4",  # the first step on which the train can be in another cell
    arrival="i4",  # the train's earliest from here
    level="i4",  # by how much the group's least cost has grown since the start
    tie="i4",  # the group's steps to go, plus its weighted tolls
    crossed="?",  # whether the train came over a border on this step
)
_BUCKET = record(search="i4", label="i4")
_TALLY = record(search="i4", labels="i4", level="i4", found="i4")


class Space(NamedTuple):
    """Scratch space, of about 0.8 GB when full. Only the pages that get used take memory."""

    tally: Records
    labels: Records
    buckets: Records
    heap: Heap


class Query(NamedTuple):
    trains: Ints
    due: Ints
    """By seat. A train costs the steps by which it arrives later; none is due before it can arrive."""
    summed: bool
    """Whether the group costs the sum of its trains' costs, or the largest."""
    last_level: int
    toll_weight: int
    decompose: bool


def new_space() -> Space:
    labels, buckets = np.zeros(_LAST_LABEL, _LABEL), np.zeros(2**_BUCKET_BITS, _BUCKET)
    return Space(np.zeros(1, _TALLY), labels, buckets, new_heap(_LAST_LABEL))


@kernel
def begin(space: Space, rail: Railway, query: Query) -> None:
    """Put all trains off the map, on the step before the first of them may enter."""
    tally, step, to_go = space.tally[0], NEVER, 0
    tally.search += 1
    tally.labels, tally.level, space.heap[0] = len(query.trains), 0, 0
    for train in query.trains:
        step = min(step, rail.journeys[train].first_entry - 1)
    for seat, train in enumerate(query.trains):
        label, journey = space.labels[seat], rail.journeys[train]
        label.parent, label.step, label.seat, label.node, label.level = seat - 1, step, seat, _WAITING, 0
        label.ready = journey.first_entry
        label.arrival = label.ready + journey.free_run
        to_go += label.arrival - step
        label.tie = min(to_go, NEVER)
    push(space.heap, _LAST_LABEL - (tally.labels - 1))


@kernel
def advance(space: Space, rail: Railway, query: Query, tolls: Tolls, expansions: int) -> int:
    """Search on for a while. Of equally cheap labels, that with the least `tie` goes first, and then the newest."""
    tally, size = space.tally[0], len(query.trains)
    for _ in range(expansions):
        if space.heap[0] == 0:
            return EXHAUSTED
        index = _LAST_LABEL - (pop(space.heap) & _LAST_LABEL)
        label = space.labels[index]
        whole = label.seat == size - 1
        if whole or query.decompose:
            tally.level = min(label.level, _LAST_LEVEL)
        if tally.labels + 3 > len(space.labels) or tally.level == _LAST_LEVEL:
            return FULL
        if whole and _all_home(space, index, size):
            tally.found = index
            return FOUND
        if not whole or _close(space, index, size):
            _expand(space, rail, query, tolls, index)
    return SEARCHING


@kernel
def entries(space: Space) -> Ints:
    """The seat, node and step of each entry into a cell in the plan found, last first."""
    count, index = 0, space.tally[0].found
    last = space.labels[index]
    found = np.empty(((last.step - space.labels[0].step) * (last.seat + 1), 3), np.int32)
    while index > last.seat:
        label = space.labels[index]
        if label.node >= 0 and (label.crossed or space.labels[_back(space, index, last.seat + 1)].node == _WAITING):
            found[count, 0], found[count, 1], found[count, 2] = label.seat, label.node, label.step
            count += 1
        index = label.parent
    return found[:count]


@inline
def _back(space: Space, index: int, labels: int) -> int:
    for _ in range(labels):
        index = space.labels[index].parent
    return index


@inline
def _all_home(space: Space, index: int, size: int) -> bool:
    for _ in range(size):
        label = space.labels[index]
        if label.arrival > label.step:
            return False
        index = label.parent
    return True


@inner
def _close(space: Space, index: int, size: int) -> bool:
    """Note a joint state as expanded. False if it already was, which was at no higher cost."""
    code, member = np.int64(space.labels[index].step), index
    for _ in range(size):
        label = space.labels[member]
        code = (code * 1_000_003 + label.node * 31 + label.ready) * 0x2545F4914F6CDD1D
        member = label.parent
    bucket = space.buckets[(code >> (64 - _BUCKET_BITS)) & (len(space.buckets) - 1)]
    if bucket.search != space.tally[0].search:
        bucket.search, bucket.label = space.tally[0].search, NONE
    rival = bucket.label
    while rival != NONE:
        if _same_state(space, index, rival, size):
            return False
        rival = space.labels[rival].sibling
    space.labels[index].sibling, bucket.label = bucket.label, index
    return True


@inline
def _same_state(space: Space, index: int, rival: int, size: int) -> bool:
    for _ in range(size):
        one, other = space.labels[index], space.labels[rival]
        if one.step != other.step or one.node != other.node or one.ready != other.ready:
            return False
        index, rival = one.parent, other.parent
    return True


@inner
def _expand(space: Space, rail: Railway, query: Query, tolls: Tolls, index: int) -> None:
    """Add a label for each thing that the next train can do."""
    before = _back(space, index, len(query.trains) - 1)
    old = space.labels[before]
    journey, step, node = rail.journeys[query.trains[old.seat]], old.step + 1, np.int64(old.node)
    home = old.arrival < step
    _add(space, rail, query, tolls, index, before, _GONE if home else node, False)  # type: ignore[arg-type]
    if not home and step >= old.ready:
        for branch in range(1 if node == _WAITING else 2):
            following = np.int64(journey.start if node == _WAITING else rail.nodes[node].exits[branch])
            if following != NONE:
                _add(space, rail, query, tolls, index, before, following, True)  # type: ignore[arg-type]


@inline
def _add(
    space: Space, rail: Railway, query: Query, tolls: Tolls, parent: int, before: int, node: int, moves: bool
) -> None:
    tally, old, last = space.tally[0], space.labels[before], space.labels[parent]
    train, step = query.trains[old.seat], old.step + 1
    pace, crossed = rail.journeys[train].steps_per_cell, moves and old.node != _WAITING
    if moves:
        ready, arrival = step + pace, step + distance(rail, train, node) * pace
    elif node == _GONE:
        ready, arrival = 0, old.arrival
    else:
        ready = max(old.ready, step + 1)
        arrival = old.arrival + ready - old.ready
    late, was_late = max(arrival - query.due[old.seat], 0), max(old.arrival - query.due[old.seat], 0)
    level = last.level + late - was_late if query.summed else max(last.level, late)
    if arrival > min(rail.max_steps, NEVER - 1) or level > query.last_level:
        return
    toll = 0
    if node >= 0:
        toll = toll_at(tolls, rail.nodes[node].cell, step)
        toll += toll_at(tolls, len(rail.cells) + node, step) if crossed else 0
        if toll >= NEVER or _collides(space, rail, parent, old.seat, node, crossed):
            return
    tie = last.tie + max(arrival - step, 0) - max(old.arrival - old.step, 0) + toll * query.toll_weight

    label = space.labels[tally.labels]
    label.parent, label.step, label.seat, label.node, label.crossed = parent, step, old.seat, node, crossed
    label.ready, label.arrival, label.level, label.tie = ready, arrival, level, min(tie, NEVER)
    priority = 0
    if query.decompose or old.seat == len(query.trains) - 1:
        priority = (min(level, _LAST_LEVEL) << _TIE_BITS | min(tie, _LAST_TIE)) + 1
    push(space.heap, priority << _LABEL_BITS | (_LAST_LABEL - tally.labels))
    tally.labels += 1


@inline
def _collides(space: Space, rail: Railway, index: int, moved: int, node: int, crossed: bool) -> bool:
    """Whether a train at ``node`` shares or swaps cells with one of those that have ``moved`` on this step."""
    for _ in range(moved):
        other = space.labels[index]
        if other.node >= 0 and rail.nodes[other.node].cell == rail.nodes[node].cell:
            return True
        if crossed and other.crossed and other.node == rail.nodes[node].opposite:
            return True
        index = other.parent
    return False
