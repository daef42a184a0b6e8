"""Configurations: sequences of arcs that one section can offer, each a headway time behind the one before.

An *arc* is one train entering a section from one end on one step.
"""

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Record, Records, inline, kernel, record
from flatland_rl_lab.planning.exact.columns.paths import Doubles, Longs

ARC = record(
    section="i4",
    entry="i4",
    train="i4",
    step="i8",
    approach="i8",  # the steps from the junction behind being vacated to this train entering the section
    followed="i8",  # the steps until another train may enter the first cell
    opposed="i8",  # the steps until this train has vacated the far junction
    reversed="i8",  # the fewest steps until it can itself enter from the far end
    repeated="i8",  # and from this end again
)
_FILL = 1e-9
"""Added to each price, so that a configuration takes in the free arcs that it has room for."""


@inline
def headway_time(leader: Record, follower: Record) -> int:
    """The fewest steps between two arcs of one section in any valid plan."""
    if leader.train == follower.train:
        return leader.repeated if leader.entry == follower.entry else leader.reversed
    if leader.entry == follower.entry:
        return max(leader.followed, follower.approach)
    return leader.opposed + follower.approach


@kernel
def dearest_configurations(arcs: Records, order: Longs, prices: Doubles) -> Flags:
    """The arcs on each section's longest path in the acyclic graph of arcs. ``order`` is by section, then step."""
    chosen, values, before = np.zeros(len(arcs), np.bool_), np.zeros(len(arcs)), np.full(len(arcs), NONE)
    first = last = 0
    for place in range(len(order)):
        arc = arcs[order[place]]
        for earlier in range(first, place):
            leader = arcs[order[earlier]]
            if values[earlier] > values[place] and arc.step - leader.step >= headway_time(leader, arc):
                values[place], before[place] = values[earlier], earlier
        values[place] += prices[order[place]] + _FILL
        if values[place] > values[last]:
            last = place
        if place + 1 == len(order) or arcs[order[place + 1]].section != arc.section:
            while last != NONE:
                chosen[order[last]] = True
                last = before[last]
            first = last = place + 1
    return chosen


@kernel
def opposed_arcs(arcs: Records, order: Longs) -> Flags:
    """The arcs that would meet another train's head-on. ``order`` is by section, then step."""
    opposed = np.zeros(len(arcs), np.bool_)
    for place in range(len(order)):
        leader = arcs[order[place]]
        for later in range(place + 1, len(order)):
            arc = arcs[order[later]]
            if arc.section != leader.section:
                break
            head_on = arc.entry != leader.entry and arc.train != leader.train
            if head_on and arc.step - leader.step < headway_time(leader, arc):
                opposed[order[place]] = opposed[order[later]] = True
    return opposed


def in_order(arcs: Records) -> Longs:
    return np.lexsort((arcs["step"], arcs["section"]))
