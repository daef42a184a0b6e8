"""Distance maps in which track is longer against its usual direction, so that trains that follow them keep to lanes.

They are measured once, before an episode, from the trains' starts and targets. They know no times.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, Records, inline, inner, kernel
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway

CELL = 8
"""The length of a cell that no train uses the other way."""
_WRONG_WAY = 2.5
"""In cells, the most that is added to that."""
_FEW = 3
"""So many oncoming trains add half of it, if none goes this way."""
_ROUNDS = 2


class _Track(NamedTuple):
    """By node."""

    entries: Ints
    flows: Ints
    """The trains whose way it is."""
    lengths: Ints
    is_queued: Flags
    queue: Ints


def measure_lanes(rail: Railway) -> Ints:
    """Like `Railway.distances`, with `CELL` for a cell. A node's own length is included."""
    nodes = len(rail.nodes)
    flows, lengths, queue = np.zeros(nodes, np.int32), np.full(nodes, CELL, np.int32), np.empty(nodes + 1, np.int32)
    track = _Track(rail.nodes["entries"].copy(), flows, lengths, np.zeros(nodes, np.bool_), queue)
    return _measure(rail.nodes, rail.journeys, rail.distances, track)


@kernel
def _measure(nodes: Records, journeys: Records, distances: Ints, track: _Track) -> Ints:
    """Goal by goal, the trains take the way that is shortest given the others' ways. The last round moves none."""
    lanes = np.empty_like(distances)
    for turn in range(_ROUNDS + 1):
        for goal, to_go in enumerate(lanes):
            if 0 < turn < _ROUNDS:
                _add_flows(nodes, journeys, goal, to_go, -1, track)
            _measure_to(distances[goal], to_go, track)
            if turn < _ROUNDS:
                _add_flows(nodes, journeys, goal, to_go, 1, track)
    return lanes


@inner
def _add_flows(nodes: Records, journeys: Records, goal: int, to_go: Ints, count: int, track: _Track) -> None:
    for journey in journeys:
        node = journey.start
        while journey.goal == goal and 0 < to_go[node] < NEVER:
            left, right = nodes[node].exits[LEFT], nodes[node].exits[RIGHT]
            node = right if right != NONE and to_go[right] < to_go[left] else left
            back = nodes[node].opposite
            track.flows[node] += count
            track.lengths[node] = _length(track.flows[node], track.flows[back])
            track.lengths[back] = _length(track.flows[back], track.flows[node])


@inline
def _length(along: int, against: int) -> int:
    return CELL + int(CELL * _WRONG_WAY * against / (along + against + _FEW))


@inner
def _measure_to(cells_to_go: Ints, to_go: Ints, track: _Track) -> None:
    """Bellman-Ford with a circular queue, backwards from the goal."""
    queue, head, tail = track.queue, 0, 0
    for node in range(len(to_go)):
        to_go[node] = NEVER
        if cells_to_go[node] == 0:
            to_go[node], queue[tail] = 0, node
            tail += 1
    while head != tail:
        node = queue[head]
        head, track.is_queued[node] = head + 1 if head + 1 < len(queue) else 0, False
        for side in range(2):
            previous = track.entries[node, side]
            if previous != NONE and to_go[node] + track.lengths[previous] < to_go[previous]:
                to_go[previous] = to_go[node] + track.lengths[previous]
                if not track.is_queued[previous]:
                    queue[tail], track.is_queued[previous] = previous, True
                    tail = tail + 1 if tail + 1 < len(queue) else 0
