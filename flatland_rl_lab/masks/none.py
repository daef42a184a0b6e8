"""``mask=none``: legal moves only. Trains can and do deadlock.

A train that comes to one of its platforms halts there, and waits for its earliest departure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Flags, Ints, Record, Records, inner, wide
from flatland_rl_lab.masks import base
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.planning.search.cost_to_go import CostToGo, best_side, follow, new_cost_to_go, tabulate
from flatland_rl_lab.planning.search.costs import POINT, arrival_cost
from flatland_rl_lab.sim.deadlocks import mark_deadlocked
from flatland_rl_lab.sim.railway import LEFT, Railway, best_branch, distance
from flatland_rl_lab.sim.state import State, arrival_after, free_arrival, has_stops_ahead, location
from flatland_rl_lab.sim.stops import must_wait_at, platform_at


class Steering(NamedTuple):
    branches: Ints
    """The branch that each train chose last."""
    deadlocked: Flags
    scratch: Flags
    guide: CostToGo


@dataclass(frozen=True)
class NoMask(Mask):
    """``mask=none``: every branch that the track has is allowed, so trains can deadlock."""

    name = "none"
    safe = False

    def start(self, rail: Railway) -> Steering:
        trains = len(rail.journeys)
        deadlocked, scratch = np.zeros((2, trains), np.bool_)
        return Steering(np.zeros(trains, np.int32), deadlocked, scratch, new_cost_to_go(rail))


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
        if offer.cells < NEVER and has_stops_ahead(rail, state, train):
            _offer_line(mask.guide, rail, state, train, following, offer)
        offer.track_time = offer.arrival - state.clock[0].now
        if offer.cells < NEVER:
            offer.toll = _oncoming_steps(rail, demand, train, following)
    if state.trains[train].node != NONE:  # it has paid for a route before, and owes the difference only
        least = min(offers[0].toll, offers[1].toll) if offers[1].allowed else offers[0].toll
        offers[0].toll -= least
        offers[1].toll = max(offers[1].toll - least, 0.0)


@inner
def _offer_line(guide: CostToGo, rail: Railway, state: State, train: int, node: int, offer: Record) -> None:
    """The best journey by ``node`` and the train's stops, with the map to itself."""
    tabulate(guide, rail, state, train)
    stop, step = wide(state.trains[train].next_stop), arrival_after(rail, state, train, 1)
    platform = platform_at(rail, train, location(rail, state, train), stop)
    if platform != NONE:
        stop = rail.platforms[platform].stop + 1
        step = max(step + 1, rail.platforms[platform].earliest_departure)
    cost, side = best_side(guide, rail, node, stop, step, 0)
    journey = follow(guide, rail, cost, side, node, step, 0)
    offer.cells, offer.arrival = journey.cells + 1, journey.arrival
    offer.penalty = max(cost - arrival_cost(rail, train, journey.arrival), 0) / POINT
    offer.halts = journey.halts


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
    branch, present = mask.branches[train], state.trains[train]
    platform = NONE if present.node == NONE else platform_at(rail, train, present.node, present.next_stop)
    if must_wait_at(rail, state, train, platform):
        return NONE
    return LEFT if rail.nodes[location(rail, state, train)].exits[branch] == NONE else branch


@base.EXPECTED_ARRIVAL.of(Steering)
def _expected_arrival(mask: Steering, rail: Railway, state: State, train: int) -> int:
    return NEVER if mask.deadlocked[train] else min(free_arrival(rail, state, train), NEVER)


@base.HAS_NEWS.of(Steering)
def _has_news(mask: Steering, train: int) -> bool:
    return False
