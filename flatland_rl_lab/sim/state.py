"""The present state of an episode, and what can be read off it."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Ints, Records, inline, record
from flatland_rl_lab.sim.railway import Railway, distance, running_steps

WAITING, READY_TO_DEPART, MALFUNCTION_OFF_MAP, MOVING, STOPPED, MALFUNCTION, DONE = range(7)
"""Flatland's ``TrainState``."""

CLOCK = record(now="i4", arrived="i4", over="?")
TRAIN = record(
    status="i4",
    node="i4",  # NONE off the map
    progress="i4",  # through the cell, in the units of the journey's `cell_length`
    broken="i4",  # the number of coming steps in which it cannot move
    arrival="i4",  # NONE until then
    reward="f8",  # Flatland's, for the last step
    # These are kept up only for a train that has stops.
    entered="i4",  # the step on which it entered its cell
    next_stop="i4",  # the first stop after the last that it has served and left
    halted="?",  # it has stood still in this cell
)
CALL = record(
    halted="?",  # the train has stood still at this platform
    left="?",
    late="f8",  # the penalties of the best of its visits that are over
    early="f8",
)


class State(NamedTuple):
    clock: Records
    """A single record."""
    trains: Records
    occupants: Ints
    """The train in each cell, or `NONE`."""
    calls: Records
    """One for each of the railway's platforms."""


def initial_state(rail: Railway) -> State:
    trains = np.zeros(len(rail.journeys), TRAIN)
    trains["node"] = trains["arrival"] = NONE
    occupants = np.full(len(rail.cells), NONE, np.int32)
    return State(np.zeros(1, CLOCK), trains, occupants, np.zeros(len(rail.platforms), CALL))


@inline
def location(rail: Railway, state: State, train: int) -> int:
    """The node where the train is, or where it will enter the map."""
    node = state.trains[train].node
    return rail.journeys[train].start if node == NONE else node


@inline
def next_move(rail: Railway, state: State, train: int) -> int:
    """The first step on which the train can enter the map or, once on it, its next cell."""
    journey, present = rail.journeys[train], state.trains[train]
    repaired = state.clock[0].now + present.broken
    if present.node != NONE:
        return repaired + running_steps(journey, present.progress, 1)
    if present.status == WAITING or journey.earliest_departure > repaired + 1:
        return max(repaired + 1, journey.earliest_departure) + 1  # it takes a step to become ready
    return repaired + 1


@inline
def arrival_after(rail: Railway, state: State, train: int, cells: int) -> int:
    """The step on which the train arrives if it has ``cells`` cells to go and nothing is in its way."""
    journey, present = rail.journeys[train], state.trains[train]
    if present.node == NONE:
        return next_move(rail, state, train) + running_steps(journey, 0, cells)
    return state.clock[0].now + present.broken + running_steps(journey, present.progress, cells)


@inline
def free_arrival(rail: Railway, state: State, train: int) -> int:
    """The step on which the train arrives by its shortest path if nothing is in its way."""
    return arrival_after(rail, state, train, distance(rail, train, location(rail, state, train)))


@inline
def has_stops_ahead(rail: Railway, state: State, train: int) -> bool:
    return state.trains[train].next_stop < rail.journeys[train].stops
