"""A train's neighbours: the other trains that its next choice concerns most."""

from flatland_rl_lab._jit import NONE, Records, inline, inner
from flatland_rl_lab.routing.declarations import Declarations, draft_row, expected_at, other_users
from flatland_rl_lab.routing.train_sets import first_of
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State

_SIGHT = 16
"""The cells of each branch in which they are looked for."""
_STRIDE = 3
"""Beyond the first cells, only one in so many is read, since two routes share many in a row."""


@inner
def find_neighbours(
    declared: Declarations, rail: Railway, state: State, train: int, offers: Records, found: Records
) -> None:
    """Those that stand on an allowed branch, or will use its track, either way, at about the same time.

    One is the further ``apart``, the more their times in a cell differ and the later this train gets there.
    """
    now = state.clock[0].now
    for branch in range(2):
        row = draft_row(train, branch)
        for index in range(min(declared.drafts.spans[row].end, _SIGHT) if offers[branch].allowed else 0):
            node, enter = declared.drafts.visits[row, index].node, max(declared.drafts.visits[row, index].enter, now)
            other = state.occupants[rail.nodes[node].cell]
            if other != NONE and other != train and declared.trains[other].stood > 0:
                _keep_nearest(found, other, enter - now)
            if index < _STRIDE or index % _STRIDE == 0:
                _add_users(declared, rail, state, train, node, enter, found)
                _add_users(declared, rail, state, train, rail.nodes[node].opposite, enter, found)


@inline
def _add_users(
    declared: Declarations, rail: Railway, state: State, train: int, node: int, enter: int, found: Records
) -> None:
    for word in range(declared.users.shape[1]):
        others = other_users(declared, node, word, train)
        while others:
            other, others = first_of(word, others)
            gap = abs(expected_at(declared, rail, state, other, node) - enter)
            _keep_nearest(found, other, gap + (enter - state.clock[0].now) // 2)


@inline
def _keep_nearest(found: Records, other: int, apart: int) -> None:
    """In the place that it has already, or else in that of the furthest."""
    place = 0
    for each in range(len(found)):
        if found[each].train == other:
            place = each
            break
        if found[each].apart > found[place].apart:
            place = each
    if apart < found[place].apart:
        found[place].train, found[place].apart = other, apart
