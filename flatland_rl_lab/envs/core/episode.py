"""Everything that one episode under a dispatcher consists of."""

from typing import Any, NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Ints, Records, inline, record
from flatland_rl_lab.masks import Mask  # from the package, which ties kernels over an Episode to every mask's source
from flatland_rl_lab.masks.base import OFFER
from flatland_rl_lab.masks.demand import new_demand
from flatland_rl_lab.planning.search.cost_to_go import CostToGo, new_cost_to_go
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.railway import Railway, build_railway
from flatland_rl_lab.sim.state import State, free_arrival, has_stops_ahead
from flatland_rl_lab.sim.step import Actions, Simulation, new_simulation

STEP_STATE = record(
    # The rules.
    decisions_only="?",
    safe="?",
    calls_trains="?",
    patience="i4",
    ends_lost="?",  # a train's last account is written as soon as it is lost
    ends_together="?",  # or only when the episode is over, even if it has arrived
    neighbours="i4",  # how many are found for each decision
    # The step being prepared.
    step="i4",
    turn="i4",  # how far into `Episode.order` the asking has come
    asking="i4",  # the train that has been asked alone and has yet to act
    offered="i4",  # the train whose offer is the mask's latest
    stalled="?",  # no train moved in the last step
    must_depart="i4",  # the train that may not decline, because nothing else is under way
    under_way="i4",  # trains that have accepted an offer and not arrived
    waiting="i4",  # trains that are ready to depart
    standing="i4",  # trains under way that did not move in the last step
    idle="i8",  # the sum of the drivers' idle steps
    arrivals_rewarded="i4",  # trains that have arrived and had their reward for it
)
DRIVER = record(
    waiting="?",  # ready to depart
    hopeful="?",  # waiting, and still able to arrive in time; these make up the demand
    cleared="?",  # it has accepted an offer
    parked="?",  # it has been overruled into a deadlock, and is not asked again
    ended="?",  # its last account is out
    answered="?",  # it has made a decision
    choice="i4",  # its last choice; NONE once it has moved on
    ask_at="i4",  # its last choice stands until this step
    node="i4",  # where it was after the last step
    progress="i4",
    wanted="i4",  # the cell it is about to ask Flatland for
    # Running totals for its account.
    cells="i4",
    idle="i4",
    soonest="i4",
    score="f8",
    toll="f8",
    track_delay="i4",
    stop_penalty="f8",  # what its stops were expected to cost when it last chose
    # For a train with stops ahead: its best journey alone on the map, as of its latest offer.
    free_arrival="i4",
    free_cells="i4",
    free_penalty="f4",
    free_halts="i4",
    platform="i4",  # one of the next stop that it would make, or NONE
    at_platform="i4",  # the step on which it would get there
)


class View(NamedTuple):
    """The present, as an observation may read it."""

    rail: Railway
    state: State
    drivers: Records
    offers: Records
    """By train and choice; valid for the trains being asked."""

    def read_only(self) -> "View":
        """The same memory, for Python code: compiled code trusts what it finds there."""
        return _read_only(self)


def _read_only(value: Any) -> Any:
    if isinstance(value, tuple):
        return value._make(map(_read_only, value))  # type: ignore[attr-defined]
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


class Episode(NamedTuple):
    simulation: Simulation
    mask: Any
    demand: Records
    step_state: Records
    """A single record."""
    drivers: Records
    offers: Records
    order: Ints
    """The trains, in the order in which they are asked within a step."""
    actions: Actions
    """For Flatland; complete once nobody is left to ask."""
    guide: CostToGo

    @property
    def view(self) -> View:
        return View(self.simulation.rail, self.simulation.state, self.drivers, self.offers)


@inline
def arrival_alone(rail: Railway, state: State, drivers: Records, train: int) -> int:
    """When the train would arrive with the map to itself, by the stops that it would make."""
    direct = free_arrival(rail, state, train)
    return max(direct, drivers[train].free_arrival) if has_stops_ahead(rail, state, train) else direct


def new_episode(scenario: Scenario, seed: int, mask: Mask, decisions_only: bool, patience: int) -> Episode:
    rail = build_railway(scenario)
    trains = len(rail.journeys)
    step_state = np.zeros(1, STEP_STATE)
    step_state["decisions_only"], step_state["safe"] = decisions_only, mask.safe
    step_state["calls_trains"] = mask.calls_trains
    step_state["patience"] = patience if decisions_only else 1
    step_state["step"] = step_state["asking"] = NONE
    drivers = np.zeros(trains, DRIVER)
    drivers["node"] = drivers["choice"] = drivers["platform"] = NONE
    return Episode(
        simulation=new_simulation(rail, scenario.malfunctions, seed, scenario.departure_delays),
        mask=mask.start(rail),
        demand=new_demand(rail),
        step_state=step_state,
        drivers=drivers,
        offers=np.zeros((trains, 3), OFFER),
        order=mask.asking_order(rail),
        actions=np.zeros(trains, np.int8),
        guide=new_cost_to_go(rail),
    )
