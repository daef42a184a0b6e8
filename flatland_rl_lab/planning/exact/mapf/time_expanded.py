"""The arcs of one train in the time-expanded graph (Dufour §2), without those that are too far from its journey.

A vertex is a node and a step on which the train is there and has stayed long enough to move on. So an arc into a
cell lasts as many steps as the train needs for a cell, and one that waits lasts one step.
"""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Records, record
from flatland_rl_lab.planning.exact.columns.paths import Longs
from flatland_rl_lab.planning.exact.columns.program import spread
from flatland_rl_lab.sim.railway import Railway

ARC = record(
    train="i8",
    tail="i8",  # a node; NONE off the map, and the same as the head for waiting
    head="i8",
    step="i8",  # the first on which it holds the head's cell
    steps="i8",  # for how long it does
    arrives="?",
)


def arc_runs(rail: Railway, train: int, deadline: int) -> tuple[Records, Longs]:
    """The first copy of each arc that a train can use and arrive by ``deadline``, and the number of its copies."""
    journey = rail.journeys[train]
    pace, start, to_go = int(journey["steps_per_cell"]), int(journey["start"]), rail.distances[journey["goal"]].tolist()
    exits, runs, copies = rail.nodes["exits"].tolist(), [], []

    def add(tail: int, head: int, step: int) -> bool:
        steps = 1 if tail == head or to_go[head] == 0 else pace
        arrival = step + to_go[head] * pace - (pace - 1 if tail == head else 0)
        if usable := to_go[head] < NEVER and arrival <= deadline:
            runs.append((train, tail, head, step, steps, to_go[head] == 0))
            copies.append(deadline - arrival + 1)
        return usable

    entered = {start: int(journey["first_entry"])}
    queue = [start] if add(NONE, start, entered[start]) else []
    for node in queue:
        if to_go[node] > 0:
            step = entered[node] + pace
            add(node, node, step)
            for following in exits[node]:
                if following != NONE and add(node, following, step) and following not in entered:
                    entered[following] = step
                    queue.append(following)
    return np.array(runs, ARC), np.array(copies, np.int64)


def unroll(runs: Records, copies: Longs) -> Records:
    """Repeat each arc on successive steps."""
    source, steps = spread(runs["step"], runs["step"] + copies)
    arcs = runs[source]
    arcs["step"] = steps
    return arcs
