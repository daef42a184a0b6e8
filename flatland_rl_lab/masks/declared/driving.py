"""What the two masks do alike: when a train gets an offer, and how it is driven along its route."""

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, inner
from flatland_rl_lab.masks.base import describe_route
from flatland_rl_lab.planning.reservations.routes import first_branch, has_route
from flatland_rl_lab.routing.declarations import Declarations, draft_row, expected_entry, is_making_a_stop
from flatland_rl_lab.sim.railway import LEFT, Railway, distance
from flatland_rl_lab.sim.state import State, free_arrival, location

_AT_HOME = 0.1
"""A train that declines to depart stays for this share of the mean free run, but for 2 to 12 usual waits.

So on any map a wait costs enough for a learner to tell it from going.
"""
_WAITS_IN_GRIDLOCK = 6


@inline
def may_get_offer(declared: Declarations, rail: Railway, state: State, train: int) -> bool:
    """Not during a stop, nor while its start is taken. Of the trains that share a start, one is asked in a step."""
    now = state.clock[0].now
    if declared.trains[train].lost or now < declared.trains[train].offer_at:
        return False
    if state.trains[train].node != NONE:
        return not is_making_a_stop(declared, rail, state, train)
    cell = rail.nodes[rail.journeys[train].start].cell
    return state.occupants[cell] == NONE and (declared.starts[cell].step != now or declared.starts[cell].train == train)


@inline
def has_branch(rail: Railway, state: State, train: int, branch: int) -> bool:
    node = location(rail, state, train)
    following = rail.nodes[node].exits[branch]
    return following != NONE and following != node and (branch == LEFT or distance(rail, train, node) > 0)


@inner
def offer_draft(
    declared: Declarations, rail: Railway, state: State, demand: Records, train: int, branch: int, offer: Record
) -> None:
    """Allow a branch by its draft. Departing has a toll: its steps in cells that waiting trains want the other way."""
    row = draft_row(train, branch)
    describe_route(rail, state, train, declared.drafts, row, offer)
    offer.held = has_route(declared.routes, train) and first_branch(rail, declared.routes, train) == branch
    if state.trains[train].node == NONE:
        oncoming = 0
        for visit in range(1, declared.drafts.spans[row].end):
            oncoming += demand[rail.nodes[declared.drafts.visits[row, visit].node].opposite].crossing
        offer.toll = oncoming * rail.journeys[train].steps_per_cell
        start = declared.starts[rail.nodes[rail.journeys[train].start].cell]
        start.step, start.train = state.clock[0].now, train


@inline
def stay(declared: Declarations, rail: Railway, state: State, train: int, pause: int) -> None:
    """A train in a gridlock is asked ever less often, or a jammed episode would consist of little else."""
    notes, now = declared.trains[train], state.clock[0].now
    if state.trains[train].node == NONE:
        notes.offer_at = now + pause_at_home(rail, pause)
    elif notes.is_gridlocked:
        notes.offer_at = now + min(notes.stood // 8, _WAITS_IN_GRIDLOCK * pause)


@inline
def pause_at_home(rail: Railway, pause: int) -> int:
    return min(max(int(_AT_HOME * rail.time_scale), 2 * pause), 12 * pause)


@inline
def branch_ahead(declared: Declarations, rail: Railway, state: State, train: int) -> int:
    """That of the train's route. Where a forced halt is charged for, it does not run up to an occupied cell."""
    following = declared.routes.visits[train, declared.routes.spans[train].current + 1].node
    if rail.rules[0].collision_factor > 0 and state.occupants[rail.nodes[following].cell] != NONE:
        return NONE
    return first_branch(rail, declared.routes, train)


@inline
def declared_arrival(declared: Declarations, rail: Railway, state: State, train: int) -> int:
    if declared.trains[train].lost:
        return NEVER
    direct = min(free_arrival(rail, state, train), NEVER)
    if not has_route(declared.routes, train):
        return direct
    return max(direct, expected_entry(declared, rail, state, train, declared.routes.spans[train].end - 1))
