"""Playing one episode on the twin, and writing down each decision."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Floats, Ints, Records, record
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.masks.base import STOP

LAST = -2
DECISION = record(
    action="i4",  # the one taken
    reward="f4",  # earned until the train's next decision, or its end
    duration="i4",  # the Flatland steps until then
    following="i4",  # the row of that decision, or LAST
    label="i4",  # the teacher's action
)


class Recorded(NamedTuple):
    observations: Floats
    allowed: Flags
    decisions: Records
    trains: Ints


def record_decisions(dispatch: Dispatch, decide: Callable[[Decisions], tuple[int, int]]) -> Recorded:
    """Play the only episode to its end. ``decide`` gives the action to take, and the teacher's."""
    latest = np.full(len(dispatch.episode(0).drivers), NONE)
    observations, allowed, trains = [], [], []
    decisions: list[list[float]] = []
    while True:
        pending, earned = dispatch.ask(), dispatch.collect_rewards()
        for _, train, reward, duration, _, ended in zip(*earned, strict=True):
            if latest[train] != NONE:
                decisions[latest[train]][1:4] = reward, duration, LAST if ended else len(decisions)
        observations.append(dispatch.observe(pending))
        allowed.append(pending.allowed)
        if not len(pending.trains):
            break
        action, label = decide(pending)
        latest[pending.trains[0]] = len(decisions)
        trains.append(pending.trains[0])
        decisions.append([_carry_out(dispatch, pending, action), 0.0, 0, LAST, label])
    records = np.array([tuple(decision) for decision in decisions], DECISION)
    return Recorded(np.concatenate(observations), np.concatenate(allowed), records, np.array(trains, np.int32))


def _carry_out(dispatch: Dispatch, pending: Decisions, action: int) -> int:
    """Returns the action, or the one that has taken the place of a masked one."""
    dispatch.act(pending, [action])
    if pending.allowed[0, action]:
        return action
    stop, driver = pending.offers[0, STOP], dispatch.episode(0).drivers[pending.trains[0]]
    choice = STOP if stop["allowed"] and stop["held"] else driver["choice"]
    return int(dispatch.to_actions(pending, np.array([choice]))[0])
