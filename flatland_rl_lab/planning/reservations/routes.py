"""Routes: the nodes a train is to pass, and the step on which it enters each."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Records, inline, record
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.sim.memory import sparse_zeros
from flatland_rl_lab.sim.railway import LEFT, Railway, branch_to, running_steps
from flatland_rl_lab.sim.state import State, arrival_after

MAX_VISITS = 2**27
"""The most visits that the rows of `Routes` may have room for together."""

VISIT = record(
    node="i4",
    enter="i4",
    stay="i4",  # the fewest steps that the train needs in the cell, with its halt if it makes one
    platform="i4",  # its row in the railway's platforms if the train makes a stop here, or else NONE
)
SPAN = record(
    current="i4",  # the visit that the train is making; NONE before it enters the map
    end="i4",  # one past the visit to the target; 0 where there is no route
)


class Routes(NamedTuple):
    """One route a row. A row is a train, or a branch where routes are drafted for an offer."""

    visits: Records
    spans: Records


def new_routes(rail: Railway, rows: int) -> Routes:
    """Rows hold twice the longest shortest path, stops included. The searches find no route that is longer."""
    width = 2 * rail.longest + 16
    if rows * width > MAX_VISITS:
        raise ScenarioError(
            f"routes for {rows:,} trains, on a map where a target is up to {rail.longest:,} cells away, need room for "
            f"{rows * width:,} visits; the limit is {MAX_VISITS:,}"
        )
    return Routes(sparse_zeros((rows, width), VISIT), np.zeros(rows, SPAN))


def copy_routes(routes: Routes) -> Routes:
    return Routes(*(array.view(np.uint8).copy().view(array.dtype) for array in routes))  # records copy field by field


@inline
def has_route(routes: Routes, row: int) -> bool:
    return routes.spans[row].end > 0


@inline
def arrival(routes: Routes, row: int) -> int:
    return routes.visits[row, routes.spans[row].end - 1].enter


@inline
def copy_route(source: Routes, source_row: int, routes: Routes, row: int) -> None:
    """Copy what is left of a route."""
    span = source.spans[source_row]
    passed = max(span.current, 0)
    for index in range(passed, span.end):
        routes.visits[row, index - passed] = source.visits[source_row, index]
    routes.spans[row].current = span.current - passed
    routes.spans[row].end = max(span.end - passed, 0)


@inline
def first_branch(rail: Railway, routes: Routes, row: int) -> int:
    """The branch by which the route leaves the node where the train is, or where it will enter."""
    here = max(routes.spans[row].current, 0)
    if here + 1 == routes.spans[row].end:
        return LEFT
    return branch_to(rail, routes.visits[row, here].node, routes.visits[row, here + 1].node)


@inline
def stay_in_cell(rail: Railway, state: State, train: int, index: int) -> int:
    """The steps in motion that the train takes for the cell that lies ``index`` cells on from its present one."""
    journey, present = rail.journeys[train], state.trains[train]
    progress = 0 if present.node == NONE else present.progress
    return running_steps(journey, progress, index + 1) - running_steps(journey, progress, index)


@inline
def time_free_run(rail: Railway, state: State, train: int, routes: Routes, row: int) -> None:
    """Fill in the steps of a fresh route as if nothing were in the train's way, and it left each stop on time."""
    on_map, step = state.trains[train].node != NONE, arrival_after(rail, state, train, 0)
    routes.spans[row].current = 0 if on_map else NONE
    is_even, stay = rail.journeys[train].pace == 1, rail.journeys[train].cell_length
    for index in range(routes.spans[row].end):
        visit = routes.visits[row, index]
        stay = stay if is_even else stay_in_cell(rail, state, train, index)
        visit.enter, visit.stay, step = step, stay, step + stay
        if visit.platform != NONE:
            visit.stay, step = stay + 1, max(step + 1, rail.platforms[visit.platform].earliest_departure)
    if on_map:
        routes.visits[row, 0].enter = state.clock[0].now


@inline
def count_halts(routes: Routes, row: int) -> int:
    halts = 0
    for index in range(max(routes.spans[row].current, 0), routes.spans[row].end):
        halts += routes.visits[row, index].platform != NONE
    return halts
