"""Who holds up whom. Each step that a train stands on the map is put down to the train at the head of its queue."""

from flatland_rl_lab._jit import NONE, Records, inline, inner
from flatland_rl_lab.routing.declarations import Declarations, leaves_by, other_users
from flatland_rl_lab.routing.train_sets import first_of
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State

_SIGHT = 60
"""The cells of its route in which a train may be waiting for another."""


@inner
def assign_blame(declared: Declarations, rail: Railway, state: State) -> None:
    """After `follow`."""
    trains = declared.trains
    for train, notes in enumerate(trains):
        is_held = notes.stood > 0 and state.trains[train].node != NONE and state.trains[train].broken == 0
        notes.waits_for = _waits_for(declared, rail, state, train) if is_held and not notes.lost else NONE
        notes.queue, notes.seen_by = 0, NONE
    for train, notes in enumerate(trains):
        notes.is_gridlocked = False
        if notes.waits_for != NONE:
            head = _head_of_queue(trains, train)
            notes.is_gridlocked = head == NONE
            notes.gridlocked += head == NONE
            if head != NONE:
                trains[head].held_up += 1


@inline
def _head_of_queue(trains: Records, train: int) -> int:
    """`NONE` if the queue ends in a circle. Each train on the way is told of one more behind it."""
    ahead = train
    while True:
        trains[ahead].seen_by = train
        ahead = trains[ahead].waits_for
        if trains[ahead].seen_by == train or trains[ahead].lost:
            return NONE
        trains[ahead].queue += 1
        if trains[ahead].waits_for == NONE:
            return ahead


@inline
def blame_of(declared: Declarations, train: int) -> tuple[int, int]:
    return declared.trains[train].held_up, declared.trains[train].gridlocked


@inline
def _waits_for(declared: Declarations, rail: Railway, state: State, train: int) -> int:
    """The first train on its route, unless that is running on ahead; or else the nearest that will come this way."""
    span, visits = declared.routes.spans[train], declared.routes.visits[train]
    for visit in range(span.current + 1, min(span.current + _SIGHT, span.end)):
        node = rail.nodes[visits[visit].node]
        other = state.occupants[node.cell]
        if other != NONE and other != train:
            if visit <= span.current + 2 or declared.trains[other].stood or leaves_by(declared, other, node.opposite):
                return other
            break
    first, soonest = NONE, _SIGHT
    against = rail.nodes[visits[min(span.current + 2, span.end - 1)].node].opposite
    for word in range(declared.users.shape[1]):
        others = other_users(declared, against, word, train)
        while others:
            other, others = first_of(word, others)
            cells = declared.visit_at[other, against] - declared.routes.spans[other].current
            if cells < soonest:
                first, soonest = other, cells
    return first
