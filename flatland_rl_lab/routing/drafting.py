"""The route that a train would declare if it took a branch. It follows the lanes, and searches for nothing.

It leads by the stops that are worth making. At each later fork it looks one section down each branch, and keeps out of
the way of other trains if the detour is short. The train is asked again at that fork, so this is only a forecast.
"""

from flatland_rl_lab._jit import NEVER, NONE, inline, inner, wide
from flatland_rl_lab.planning.reservations.routes import has_route, time_free_run
from flatland_rl_lab.planning.search.cost_to_go import TARGET, best_side, tabulate
from flatland_rl_lab.routing.declarations import Declarations, draft_row, expected_at, other_users
from flatland_rl_lab.routing.lanes import CELL
from flatland_rl_lab.routing.train_sets import first_of
from flatland_rl_lab.sim.railway import LEFT, RIGHT, Railway, distance
from flatland_rl_lab.sim.state import State, arrival_after, has_stops_ahead, location
from flatland_rl_lab.sim.stops import platform_at

_DETOUR = 24
"""The cells that a route may add at its later forks, in all."""
_LOOK_AHEAD = 25
"""The most cells of a section that are looked at."""
_MARGIN = 8
"""A train counts as in the way if it is expected to have left no more than so many steps before."""
# What these add to a section's length, in cells.
_ONCOMING_AT_FORK, _ONCOMING, _STANDING, _LOST = 4, 1, 8, 40


@inner
def draft_route(declared: Declarations, rail: Railway, state: State, train: int, branch: int) -> bool:
    """Fill the train's draft for a branch that exists. If the target is out of reach, it ends after one move.

    Returns whether it leads to the target.
    """
    row = draft_row(train, branch)
    arrives = _walk(declared, rail, state, train, branch, False) or _walk(declared, rail, state, train, branch, True)
    if not arrives:
        declared.drafts.spans[row].end = 2
    time_free_run(rail, state, train, declared.drafts, row)
    return arrives


@inner
def _walk(declared: Declarations, rail: Railway, state: State, train: int, branch: int, direct: bool) -> bool:
    """A ``direct`` route makes no further stop and no detour, so there is always room for it."""
    visits, span = declared.drafts.visits[draft_row(train, branch)], declared.drafts.spans[draft_row(train, branch)]
    here, held = location(rail, state, train), declared.routes.spans[train]
    visits[0].node, visits[0].platform = here, NONE
    if has_route(declared.routes, train) and held.current != NONE:
        visits[0].platform = declared.routes.visits[train, held.current].platform
    span.end = 1
    if distance(rail, train, here) == 0:
        return True

    node, spare, waited = wide(rail.nodes[here].exits[branch]), 0 if direct else _DETOUR * CELL, 0
    to_go = rail.distances if direct else declared.lanes
    side = wide(TARGET)
    if not direct and has_stops_ahead(rail, state, train):
        tabulate(declared.guide, rail, state, train)
        stop = state.trains[train].next_stop
        if visits[0].platform != NONE:
            stop = rail.platforms[visits[0].platform].stop + 1
        side = best_side(declared.guide, rail, node, stop, arrival_after(rail, state, train, 1), 0)[1]

    for index in range(1, len(visits)):
        visits[index].node, visits[index].platform = node, NONE
        if to_go[rail.journeys[train].goal, node] in (0, NEVER):
            span.end = index + 1
            return to_go[rail.journeys[train].goal, node] == 0
        while side != TARGET and rail.distances[declared.guide.sides[side].goal, node] == 0:
            visits[index].platform = platform_at(rail, train, node, declared.guide.sides[side].stop)
            platform, step = rail.platforms[visits[index].platform], arrival_after(rail, state, train, index)
            waited = max(waited + 1, platform.earliest_departure - step - 1)
            side = best_side(declared.guide, rail, node, platform.stop + 1, step + waited, 0)[1]
        exits = rail.nodes[node].exits
        if exits[RIGHT] == NONE:
            node = exits[LEFT]
            continue
        goal = rail.journeys[train].goal if side == TARGET else declared.guide.sides[side].goal
        node = exits[RIGHT] if to_go[goal, exits[RIGHT]] < to_go[goal, exits[LEFT]] else exits[LEFT]
        other = exits[LEFT] + exits[RIGHT] - node
        detour = wide(to_go[goal, other]) - to_go[goal, node]
        if not direct and detour <= spare:
            step = arrival_after(rail, state, train, index + 1) + waited
            gain = CELL * _hindrance(declared, rail, state, train, goal, node, step) - detour
            if gain > 0 and gain > CELL * _hindrance(declared, rail, state, train, goal, other, step):
                node, spare = other, spare - detour
    return False


@inline
def _hindrance(declared: Declarations, rail: Railway, state: State, train: int, goal: int, node: int, step: int) -> int:
    """What the other trains add to the length of the section that begins at ``node``, if it is entered on ``step``."""
    cells, load, meets = 0, 0, False
    for ahead in range(_LOOK_AHEAD):
        if declared.load[rail.nodes[node].opposite] != load:
            load = declared.load[rail.nodes[node].opposite]
            meets = _meets_a_train(declared, rail, state, train, node, step)
        if meets:
            cells += _ONCOMING + _ONCOMING_AT_FORK * (ahead == 0)
        other = state.occupants[rail.nodes[node].cell]
        if other != NONE and other != train:
            leaves = state.clock[0].now + state.trains[other].broken + declared.trains[other].stood
            cells += _LOST if declared.trains[other].lost else _STANDING * (leaves + _MARGIN > step)
        if declared.lanes[goal, node] == 0 or rail.nodes[node].exits[RIGHT] != NONE:
            break
        node = rail.nodes[node].exits[LEFT]
        step += rail.journeys[train].steps_per_cell
    return cells


@inline
def _meets_a_train(declared: Declarations, rail: Railway, state: State, train: int, node: int, step: int) -> bool:
    """Whether another route crosses the node's border the other way, and perhaps not well before ``step``."""
    against = rail.nodes[node].opposite
    for word in range(declared.users.shape[1]):
        others = other_users(declared, against, word, train)
        while others:
            other, others = first_of(word, others)
            # A train that has stood for long will likely stand for longer.
            crosses = expected_at(declared, rail, state, other, against)
            if crosses + 3 * declared.trains[other].stood + _MARGIN > step:
                return True
    return False
