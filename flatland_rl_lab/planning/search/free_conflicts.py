"""The conflicts that there would be if every train ran its shortest path as early as it can (thesis Table 23)."""

import numpy as np

from flatland_rl_lab._jit import NEVER, Records, kernel, record
from flatland_rl_lab.sim.railway import Railway, best_branch, can_depart, distance, running_steps

_CONFLICTS = record(first="i4", count="i4")
_STAY = record(cell="i4", enter="i4", leave="i4", train="i4", entered_by="i4", left_by="i4")


def free_run_conflicts(rail: Railway) -> Records:
    """For each train, the step of its ``first`` conflict or `NEVER`, and the ``count`` of meetings with another."""
    stays = _free_stays(rail)
    return _count(rail, stays[np.lexsort((stays["enter"], stays["cell"]))])


@kernel
def _free_stays(rail: Railway) -> Records:
    lengths = [
        (distance(rail, train, each.start) + 1) * can_depart(rail, train) for train, each in enumerate(rail.journeys)
    ]
    stays, row = np.zeros(sum(lengths), _STAY), 0
    for train, journey in enumerate(rail.journeys):
        node, step = journey.start, journey.first_entry
        for index in range(lengths[train]):
            stay, last = stays[row], index + 1 == lengths[train]
            stay.cell, stay.train, stay.enter = rail.nodes[node].cell, train, step
            stay.leave = step + 1 if last else journey.first_entry + running_steps(journey, 0, index + 1)
            stay.entered_by = NEVER if index == 0 else node
            node = rail.nodes[node].exits[best_branch(rail, train, node)]
            stay.left_by = NEVER if last else node
            step, row = stay.leave, row + 1
    return stays


@kernel
def _count(rail: Railway, stays: Records) -> Records:
    conflicts = np.zeros(len(rail.journeys), _CONFLICTS)
    for conflict in conflicts:
        conflict.first = NEVER
    for row, stay in enumerate(stays):
        for later in stays[row + 1 :]:
            if later.cell != stay.cell or later.enter > stay.leave:
                break
            swap = stay.left_by != NEVER and rail.nodes[stay.left_by].opposite == later.entered_by
            # A swap shows in both of its cells; it is counted in that which the lower handle leaves.
            if later.train != stay.train and (later.enter < stay.leave or (swap and stay.train < later.train)):
                for train in (stay.train, later.train):
                    conflicts[train].first = min(conflicts[train].first, later.enter)
                    conflicts[train].count += 1
    return conflicts
