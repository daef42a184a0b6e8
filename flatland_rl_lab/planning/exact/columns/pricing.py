"""Pricing: a train's cheapest path through the time-expanded graph, when some uses of track carry a toll.

The graph is never built. A move can be made a step earlier at no loss unless that step is tolled or closed, so A*
tries only the earliest move and those just after a toll or a closure. Its work does not grow with the step limit.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Ints, Records, inline, inner, kernel, record
from flatland_rl_lab.planning.exact.columns.paths import Closures, Doubles, Longs, Path, Tariff, first_from, new_path
from flatland_rl_lab.planning.heap import Heap, new_heap, pop, push
from flatland_rl_lab.sim.railway import Railway, distance

EVERY_TRAIN = NONE
TOLL = record(resource="i4", step="i4", train="i4", price="f8")

_LABEL_BITS, _DISTANCE_BITS, _COST_BITS, _KEYS_PER_STEP = 20, 12, 30, 64
_TIE = 1e-9
_LABEL = record(
    node="i4",
    enter="i4",
    gap="i4",  # the cell's next closure; NONE once another label is better
    parent="i4",
    sibling="i4",  # the label of this node before it
    base="f8",  # the tolls on leaving at a step are this plus all the cell's tolls before that step
    estimate="f8",
)
_QUERY = record(train="i4", due="i8", limit="f8", labels="i4", best="i4")


class _Fares(NamedTuple):
    """The tolls of one train, by resource and then by step."""

    first: Longs
    steps: Ints
    before: Doubles
    """The running sum of the prices."""


class _Search(NamedTuple):
    query: Records
    labels: Records
    latest: Ints
    """The last label of each node."""
    heap: Heap


def toll_table(resources: Longs, steps: Longs, trains: Longs | int, prices: Doubles) -> Records:
    tolls = np.zeros(len(steps), TOLL)
    tolls["resource"], tolls["step"], tolls["train"], tolls["price"] = resources, steps, trains, prices
    return tolls


class Pricer:
    def __init__(self, rail: Railway) -> None:
        self.rail = rail
        labels = 1 << _LABEL_BITS
        self._search = _Search(
            np.zeros(1, _QUERY), np.zeros(labels, _LABEL), np.zeros(len(rail.nodes), np.int32), new_heap(labels)
        )

    def cheapest(
        self, train: int, tariff: Tariff, tolls: Records, closures: Closures, limit: float
    ) -> tuple[float, Path | None]:
        """A lower bound on cost plus tolls, of at most ``limit``, and the cheapest path if it is below ``limit``.

        ``tolls`` are sorted by resource and step, and none is negative. The bound is the path's own price, unless the
        search runs out of room.
        """
        price, nodes, steps = _cheapest(self.rail, self._search, tolls, closures, train, tariff.due[train], limit)
        return price, new_path(self.rail, train, nodes, steps) if len(nodes) else None


@kernel
def _cheapest(
    rail: Railway, search: _Search, tolls: Records, closures: Closures, train: int, due: int, limit: float
) -> tuple[float, Ints, Ints]:
    query = search.query[0]
    query.train, query.due, query.limit, query.labels, query.best = train, due, limit, 0, NONE
    search.latest[:] = NONE
    search.heap[0] = 0
    bound = _explore(rail, search, _fares_of(rail, tolls, train), closures)

    length, index = 0, query.best
    while index != NONE:
        length, index = length + 1, search.labels[index].parent
    nodes, steps, index = np.zeros(length, np.int32), np.zeros(length, np.int32), query.best
    for place in range(length - 1, -1, -1):
        label = search.labels[index]
        nodes[place], steps[place], index = label.node, label.enter, label.parent
    return bound, nodes, steps


@kernel
def _fares_of(rail: Railway, tolls: Records, train: int) -> _Fares:
    first = np.zeros(len(rail.cells) + len(rail.nodes) + 1, np.int64)
    steps, before, count = np.zeros(len(tolls), np.int32), np.zeros(len(tolls) + 1), 0
    for toll in tolls:
        if toll.train == EVERY_TRAIN or toll.train == train:
            first[toll.resource + 1] += 1
            steps[count], before[count + 1] = toll.step, before[count] + toll.price
            count += 1
    for resource in range(1, len(first)):
        first[resource] += first[resource - 1]
    return _Fares(first, steps, before)


@inner
def _explore(rail: Railway, search: _Search, fares: _Fares, closures: Closures) -> float:
    query = search.query[0]
    journey = rail.journeys[query.train]
    _enter(rail, search, fares, closures, NONE, journey.start, journey.first_entry, NEVER)
    while search.heap[0] > 0:
        if query.labels == len(search.labels):
            return min(query.limit, max(_free_arrival(rail, query.train) - query.due, 0))
        index = pop(search.heap) & ((1 << _LABEL_BITS) - 1)
        label = search.labels[index]
        if label.gap == NONE or label.estimate >= query.limit - _TIE:
            continue
        here = rail.nodes[label.node]
        must_leave = closures.stays[label.gap].enter if label.gap < closures.first[here.cell + 1] else NEVER
        for following in here.exits:
            if following != NONE:
                can_leave = label.enter + journey.steps_per_cell
                _enter(rail, search, fares, closures, index, following, can_leave, must_leave)
    return query.limit


@inline
def _free_arrival(rail: Railway, train: int) -> int:
    return rail.journeys[train].first_entry + rail.journeys[train].free_run


@inline
def _paid_before(fares: _Fares, resource: int, step: int) -> float:
    return fares.before[first_from(fares.steps, fares.first[resource], fares.first[resource + 1], step)]


@inline
def _next_toll(fares: _Fares, resource: int, step: int) -> int:
    index = first_from(fares.steps, fares.first[resource], fares.first[resource + 1], step)
    return fares.steps[index] if index < fares.first[resource + 1] else NEVER


@inner
def _enter(
    rail: Railway, search: _Search, fares: _Fares, closures: Closures, parent: int, node: int, step: int, last: int
) -> None:
    """Label the steps from ``step`` to ``last`` on which it can pay to enter ``node``."""
    query = search.query[0]
    cell, border = rail.nodes[node].cell, len(rail.cells) + node
    pace, to_go = rail.journeys[query.train].steps_per_cell, distance(rail, query.train, node)
    stay, last = pace if to_go else 1, min(last, rail.max_steps - to_go * pace)
    gap, end = closures.first[cell], closures.first[cell + 1]
    while step <= last:
        earned = 0.0
        if parent != NONE:
            behind = search.labels[parent]
            earned = behind.base + _paid_before(fares, rail.nodes[behind.node].cell, step)
        cost = max(step + to_go * pace - query.due, 0)
        if cost + earned >= query.limit - _TIE:
            return
        while gap < end and closures.stays[gap].leave <= step:
            gap += 1
        if gap < end and closures.stays[gap].enter < step + stay:
            step = closures.stays[gap].leave
            continue
        if parent != NONE:
            if gap > closures.first[cell]:
                before = closures.stays[gap - 1]
                if before.leave == step and before.left_by == rail.nodes[node].opposite:  # a swap
                    return
            earned += _paid_before(fares, border, step + 1) - _paid_before(fares, border, step)
        base = earned - _paid_before(fares, cell, step)
        _add_label(search, parent, node, step, gap, base, cost + base + _paid_before(fares, cell, step + stay), to_go)
        step = min(_next_toll(fares, cell, step), _next_toll(fares, border, step)) + 1
        if gap < end:
            step = min(step, closures.stays[gap].leave)


@inline
def _add_label(
    search: _Search, parent: int, node: int, enter: int, gap: int, base: float, estimate: float, to_go: int
) -> None:
    """Keep a label unless another in its gap is there no later and can wait for it at no higher price."""
    query = search.query[0]
    if estimate >= query.limit - _TIE or query.labels == len(search.labels):
        return
    index = search.latest[node]
    while index != NONE:
        rival = search.labels[index]
        if rival.gap == gap:
            if rival.enter <= enter and rival.base <= base + _TIE:
                return
            if enter <= rival.enter and base <= rival.base:
                rival.gap = NONE
        index = rival.sibling

    label = search.labels[query.labels]
    label.node, label.enter, label.gap, label.parent = node, enter, gap, parent
    label.base, label.estimate = base, estimate
    if to_go == 0:
        query.limit, query.best = estimate, query.labels
    else:
        label.sibling, search.latest[node] = search.latest[node], query.labels
    # The key only steers the search: every label below the limit is expanded, so rounding it loses no path.
    rank = int(min(max(estimate, 0.0) * _KEYS_PER_STEP + 0.5, (1 << _COST_BITS) - 1))
    nearest_first = min(to_go, (1 << _DISTANCE_BITS) - 1)
    push(search.heap, (((rank << _DISTANCE_BITS) | nearest_first) << _LABEL_BITS) | query.labels)
    query.labels += 1
