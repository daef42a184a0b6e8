"""Why each train is late: the steps that it has lost, by cause.

After each step, a train has a soonest arrival: by its shortest path, with nothing in its way, and at the step limit if
that comes first. Whatever a step adds to it is lost, to the cause that the step shows. So a train's lost steps add up
to its arrival less its free run.
"""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Record, Records, inline, kernel, record
from flatland_rl_lab.sim.railway import Railway, best_branch, branch_to, distance
from flatland_rl_lab.sim.state import MALFUNCTION, MALFUNCTION_OFF_MAP, State, free_arrival, location, next_move
from flatland_rl_lab.sim.stops import platform_at

CAUSES = ("lost_at_home", "lost_on_detours", "lost_behind_trains", "lost_waiting", "lost_at_stops", "lost_broken")
DELAY = record(
    counted="?",  # false until `begin_counting`
    free_run="i4",  # its soonest arrival as the episode began
    soonest="i4",
    **dict.fromkeys(CAUSES, "i4"),
    node="i4",  # where it was after the last step
    progress="i4",
    halted="?",  # it has stood in this cell
    # By the branches of its node. Which one it waits for shows only when it leaves.
    followed="2i4",  # 1 if a train that goes its way was there after the last step
    behind="2i4",  # the part of `lost_waiting` that it has stood behind such a train, in this cell
)


def new_delays(rail: Railway) -> Records:
    return np.zeros(len(rail.journeys), DELAY)


def begin_counting(rail: Railway, delays: Records) -> None:
    """Before the first step."""
    unhindered = rail.journeys["first_entry"].astype(np.int64) + rail.journeys["free_run"]
    delays["free_run"] = delays["soonest"] = np.minimum(unhindered, rail.max_steps)
    delays["counted"], delays["node"] = True, NONE


def lost_shares(rail: Railway, delays: Records) -> list[float]:
    """For each of `CAUSES`, the mean over the trains as a share of the step limit, like ``mean_arrival``."""
    return [float(delays[cause].mean()) / rail.max_steps for cause in CAUSES]


@kernel
def count_delays(rail: Railway, state: State, delays: Records) -> None:
    """After each step."""
    for train in range(len(delays)):
        present, own = state.trains[train], delays[train]
        if present.arrival != NONE and own.node == NONE and own.soonest == present.arrival:
            continue
        soonest = _soonest_arrival(rail, state, train)
        _charge(rail, state, train, own, soonest - own.soonest)
        if own.node != NONE and present.node != own.node:
            _settle(own, _branch_taken(rail, train, own.node, present.node))
        own.soonest, own.node, own.progress = soonest, present.node, present.progress
        if present.node != NONE:
            for branch in range(2):
                own.followed[branch] = _is_followed(rail, state, present.node, branch)
            if state.clock[0].over:
                _settle(own, best_branch(rail, train, present.node))


@inline
def _soonest_arrival(rail: Railway, state: State, train: int) -> int:
    if state.trains[train].arrival != NONE:
        return state.trains[train].arrival
    if state.clock[0].over or distance(rail, train, location(rail, state, train)) >= NEVER:
        return rail.max_steps
    return min(free_arrival(rail, state, train), rail.max_steps)


@inline
def _charge(rail: Railway, state: State, train: int, own: Record, steps: int) -> None:
    present = state.trains[train]
    if present.status == MALFUNCTION or present.status == MALFUNCTION_OFF_MAP:
        own.lost_broken += steps
    elif own.node == NONE:
        own.lost_at_home += steps
    elif present.node != own.node or present.progress != own.progress:
        own.lost_on_detours += steps
    else:
        if _is_making_a_stop(rail, state, train, own.halted):
            own.lost_at_stops += steps
        else:
            own.lost_waiting += steps
            for branch in range(2):
                own.behind[branch] += steps * (own.followed[branch] > 0 or _is_followed(rail, state, own.node, branch))
        own.halted = True


@inline
def _is_making_a_stop(rail: Railway, state: State, train: int, has_halted: bool) -> bool:
    """It has yet to halt at this platform, or would have left it early without this step."""
    platform = platform_at(rail, train, state.trains[train].node, state.trains[train].next_stop)
    if platform == NONE:
        return False
    return not has_halted or next_move(rail, state, train) <= rail.platforms[platform].earliest_departure


@inline
def _is_followed(rail: Railway, state: State, node: int, branch: int) -> bool:
    """Whether the next cell by that branch has a train that can leave it by the same way."""
    following = rail.nodes[node].exits[branch]
    if following == NONE or state.occupants[rail.nodes[following].cell] == NONE:
        return False
    theirs = rail.nodes[state.trains[state.occupants[rail.nodes[following].cell]].node].exits
    for way in rail.nodes[following].exits:
        if way != NONE and (way == theirs[0] or way == theirs[1]):
            return True
    return False


@inline
def _branch_taken(rail: Railway, train: int, node: int, following: int) -> int:
    """A train leaves the map as it reaches its target."""
    return best_branch(rail, train, node) if following == NONE else branch_to(rail, node, following)


@inline
def _settle(own: Record, branch: int) -> None:
    """As the train leaves its cell."""
    own.lost_behind_trains += own.behind[branch]
    own.lost_waiting -= own.behind[branch]
    own.behind[0] = own.behind[1] = 0
    own.halted = False
