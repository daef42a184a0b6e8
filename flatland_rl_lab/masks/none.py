"""``mask=none``: legal moves only. Trains can and do deadlock."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import NEVER, NONE, Flags, Ints, Records, inner
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.sim.deadlocks import mark_deadlocked
from flatland_rl_lab.sim.railway import LEFT, Railway, best_branch, distance
from flatland_rl_lab.sim.state import State, arrival_after, free_arrival, location


class Steering(NamedTuple):
    branches: Ints
    """The branch that each train chose last."""
    deadlocked: Flags
    scratch: Flags


@dataclass(frozen=True)
class NoMask(Mask):
    name = "none"
    safe = False

    def start(self, rail: Railway) -> Steering:
        trains = len(rail.journeys)
        return Steering(np.zeros(trains, np.int32), np.zeros(trains, np.bool_), np.zeros(trains, np.bool_))


@base.UPDATE.of(Steering)
def _update(mask: Steering, rail: Railway, state: State) -> None:
    mark_deadlocked(rail, state, mask.deadlocked, mask.scratch)


@base.OFFER_TO.of(Steering)
def _offer(
    mask: Steering, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records
) -> None:
    if mask.deadlocked[train]:
        return
    offers[STOP].allowed = True
    for branch, following in enumerate(rail.nodes[location(rail, state, train)].exits):
        if following == NONE:
            continue
        offer = offers[branch]
        offer.allowed = True
        offer.cells = min(distance(rail, train, following) + 1, NEVER)
        offer.arrival = min(arrival_after(rail, state, train, offer.cells), NEVER)
        offer.track_time = offer.arrival - state.clock[0].now
        if offer.cells < NEVER:
            offer.toll = _oncoming_steps(rail, demand, train, following)
    if state.trains[train].node != NONE:  # it has paid for a route before, and owes the difference only
        least = min(offers[0].toll, offers[1].toll) if offers[1].allowed else offers[0].toll
        offers[0].toll -= least
        offers[1].toll = max(offers[1].toll - least, 0.0)


@inner
def _oncoming_steps(rail: Railway, demand: Records, train: int, node: int) -> int:
    """The time spent on the shortest path from ``node``, times the waiting trains that want it the other way."""
    trains = 0
    for _ in range(distance(rail, train, node) + 1):
        trains += demand[rail.nodes[node].opposite].crossing
        node = rail.nodes[node].exits[best_branch(rail, train, node)]
    return trains * rail.journeys[train].steps_per_cell


@base.ACCEPT.of(Steering)
def _accept(mask: Steering, rail: Railway, state: State, train: int, branch: int) -> None:
    mask.branches[train] = branch


@base.STEER.of(Steering)
def _steer(mask: Steering, rail: Railway, state: State, train: int) -> int:
    branch = mask.branches[train]
    return LEFT if rail.nodes[location(rail, state, train)].exits[branch] == NONE else branch


@base.EXPECTED_ARRIVAL.of(Steering)
def _expected_arrival(mask: Steering, rail: Railway, state: State, train: int) -> int:
    return NEVER if mask.deadlocked[train] else min(free_arrival(rail, state, train), NEVER)


@base.HAS_NEWS.of(Steering)
def _has_news(mask: Steering, train: int) -> bool:
    return False
