"""The present state of an episode, and what can be read off it."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NONE, Ints, Records, inline, record
from flatland_rl_lab.sim.railway import Railway, distance

WAITING, READY_TO_DEPART, MALFUNCTION_OFF_MAP, MOVING, STOPPED, MALFUNCTION, DONE = range(7)
"""Flatland's ``TrainState``."""

CLOCK = record(now="i4", arrived="i4", over="?")
TRAIN = record(
    status="i4",
    node="i4",  # NONE off the map
    progress="i4",  # through the cell, in the units of the journey's `cell_length`
    broken="i4",  # the number of coming steps in which it cannot move
    arrival="i4",  # NONE until then
    reward="i4",  # Flatland's, for the last step
)


class State(NamedTuple):
    clock: Records
    """A single record."""
    trains: Records
    occupants: Ints
    """The train in each cell, or `NONE`."""


def initial_state(rail: Railway) -> State:
    trains = np.zeros(len(rail.journeys), TRAIN)
    trains["node"] = trains["arrival"] = NONE
    return State(np.zeros(1, CLOCK), trains, np.full(len(rail.cells), NONE, np.int32))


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
        remaining = journey.cell_length - present.progress
        return repaired + (1 if remaining <= journey.pace else (remaining + journey.pace - 1) // journey.pace)
    if present.status == WAITING or journey.earliest_departure > repaired + 1:
        return max(repaired + 1, journey.earliest_departure) + 1  # it takes a step to become ready
    return repaired + 1


@inline
def arrival_after(rail: Railway, state: State, train: int, cells: int) -> int:
    """The step on which the train arrives if it has ``cells`` cells to go and nothing is in its way."""
    if state.trains[train].node != NONE:
        cells -= 1
    return next_move(rail, state, train) + cells * rail.journeys[train].steps_per_cell


@inline
def free_arrival(rail: Railway, state: State, train: int) -> int:
    """The step on which the train arrives by its shortest path if nothing is in its way."""
    return arrival_after(rail, state, train, distance(rail, train, location(rail, state, train)))
