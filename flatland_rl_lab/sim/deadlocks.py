"""Which trains can never move again, whatever is chosen."""

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, inline, inner, kernel
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State


@kernel
def find_deadlocked(rail: Railway, state: State) -> Flags:
    """Flag the trains that stand head to head with no other way out, and those shut in behind them."""
    stuck = np.empty(len(state.trains), np.bool_)
    mark_deadlocked(rail, state, stuck, np.empty_like(stuck))
    return stuck


@inner
def mark_deadlocked(rail: Railway, state: State, stuck: Flags, circling: Flags) -> None:
    """`find_deadlocked` into ``stuck``, with ``circling`` as scratch."""
    for train in range(len(stuck)):
        stuck[train] = state.trains[train].node != NONE
    _clear_those_with_a_way_out(rail, state, stuck)

    # A full ring is no deadlock, because it can rotate. Peel off every train that does not lead into one.
    for train in range(len(stuck)):
        circling[train] = stuck[train]
    changed = True
    while changed:
        changed = False
        for train in range(len(stuck)):
            if circling[train] and not _follows_any(rail, state, train, circling):
                circling[train] = False
                changed = True
    for train in range(len(stuck)):
        stuck[train] &= not circling[train]
    _clear_those_with_a_way_out(rail, state, stuck)


@inner
def _clear_those_with_a_way_out(rail: Railway, state: State, stuck: Flags) -> None:
    changed = True
    while changed:
        changed = False
        for train in range(len(stuck)):
            if not stuck[train]:
                continue
            for following in rail.nodes[state.trains[train].node].exits:
                if following != NONE:
                    ahead = state.occupants[rail.nodes[following].cell]
                    if ahead == NONE or not stuck[ahead]:
                        stuck[train] = False
                        changed = True


@inline
def _follows_any(rail: Railway, state: State, train: int, among: Flags) -> bool:
    """Whether a train of ``among`` stands ahead and can leave by another border than the one between them."""
    for following in rail.nodes[state.trains[train].node].exits:
        if following == NONE:
            continue
        ahead = state.occupants[rail.nodes[following].cell]
        if ahead != NONE and among[ahead]:
            for onward in rail.nodes[state.trains[ahead].node].exits:
                if onward != NONE and onward != rail.nodes[following].opposite:
                    return True
    return False
