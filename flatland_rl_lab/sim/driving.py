"""From "take this branch" or "wait" to the Flatland action that does it."""

from flatland_rl_lab._jit import NONE, inline
from flatland_rl_lab.sim.railway import DO_NOTHING, STOP_MOVING, Railway
from flatland_rl_lab.sim.state import State, location, next_move


@inline
def is_within_cell(rail: Railway, state: State, train: int) -> bool:
    """Whether the train is on the map and cannot leave its cell in the coming step. Any branch then just rolls on."""
    return state.trains[train].node != NONE and next_move(rail, state, train) > state.clock[0].now + 1


@inline
def action_to_take(rail: Railway, state: State, train: int, branch: int) -> int:
    """A ``branch`` of `NONE` holds the train. Off the map that is not a stop, which can make a repaired train enter."""
    if branch == NONE:
        return DO_NOTHING if state.trains[train].node == NONE else STOP_MOVING
    return rail.nodes[location(rail, state, train)].actions[branch]
