"""The compiled twin of flatland-rl 4.3's ``RailEnv.step``, with the terms of its ``DefaultRewards``."""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Ints, Records, borrow, inline, inner, kernel, record
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions
from flatland_rl_lab.sim.delays import count_delays, new_delays
from flatland_rl_lab.sim.railway import MOVE_LEFT, MOVE_RIGHT, STOP_MOVING, Railway
from flatland_rl_lab.sim.rewards import PENALTIES, Penalties, charge_for_forced_halt, charge_for_journey
from flatland_rl_lab.sim.state import (
    DONE,
    MALFUNCTION,
    MALFUNCTION_OFF_MAP,
    MOVING,
    READY_TO_DEPART,
    STOPPED,
    WAITING,
    State,
    initial_state,
    location,
)
from flatland_rl_lab.sim.stops import note_step, platform_at
from flatland_rl_lab.sim.xorshift import below, new_stream, uniform

Actions = NDArray[np.int8]

_MOVE = record(node="i4", cell="i4", left="i4", valid="?", granted="?", forced="?")
_MALFUNCTION_PROCESS = record(rate="f8", min_duration="i8", max_duration="i8", first_step="i8", spared="i8")
_MALFUNCTIONS, _DEPARTURE_DELAYS = 0, 1


class Simulation(NamedTuple):
    """An episode. Policies get ``rail`` and ``state`` only: ``processes`` hold the coming malfunctions."""

    rail: Railway
    state: State
    processes: Records
    stream: NDArray[np.uint64]
    moves: Records
    """Within a step: where each train asks to go."""
    claimants: Ints
    """Within a step: the train that may enter each cell. All `NONE` between steps."""
    delays: Records
    """Counted only after `begin_counting`, since training does not need them."""
    penalties: Penalties
    """All that has been charged so far."""


def new_simulation(
    rail: Railway, malfunctions: Malfunctions, seed: int, departure_delays: DepartureDelays | None = None
) -> Simulation:
    processes = np.array(
        [(*astuple(malfunctions)[:3], 0, NONE), (*astuple(departure_delays or DepartureDelays()), NONE)],
        _MALFUNCTION_PROCESS,
    )
    moves, claimants = np.zeros(len(rail.journeys), _MOVE), np.full(len(rail.cells), NONE, np.int32)
    penalties = np.zeros((len(rail.journeys), len(PENALTIES)))
    return Simulation(
        rail, initial_state(rail), processes, new_stream(seed), moves, claimants, new_delays(rail), penalties
    )


@kernel
def step(simulation: Simulation, actions: Actions) -> None:
    """Play one step with one Flatland action for each train."""
    _check_actions(simulation, actions)
    play_step(simulation, actions)


@kernel
def step_many(simulations: list[Simulation], actions: Actions) -> None:
    """Play one step in each episode of a `Batch` that is not over, with ``actions[episode, train]``."""
    if len(actions) < len(simulations):
        raise ValueError("each episode needs a row of actions")
    for index in range(len(simulations)):
        _step_one_of(simulations, index, actions[index])


@inner
def _step_one_of(simulations: list[Simulation], index: int, actions: Actions) -> None:
    simulation = borrow(simulations, index)
    if not simulation.state.clock[0].over:
        _check_actions(simulation, actions)
        play_step(simulation, actions)


@inline
def _check_actions(simulation: Simulation, actions: Actions) -> None:
    valid = len(actions) >= len(simulation.moves)
    for index in range(len(actions)):
        valid &= (actions[index] >= 0) & (actions[index] <= STOP_MOVING)
    if not valid:
        raise ValueError("each train needs an action from 0 to 4")


@inner
def play_step(simulation: Simulation, actions: Actions) -> None:
    rail, state = simulation.rail, simulation.state
    clock = state.clock[0]
    clock.now += 1
    _draw_departure_delays(simulation)
    _draw_malfunctions(simulation)
    for train in range(len(state.trains)):
        _request_move(simulation, train, actions[train])
    _settle_conflicts(simulation)
    arrived = clock.arrived
    for train in range(len(state.trains)):
        _apply_move(simulation, train, actions[train])
    if clock.arrived > arrived or len(rail.platforms) > 0 or rail.rules[0].collision_factor > 0:
        _keep_score(simulation)
    clock.over = clock.arrived == len(state.trains) or clock.now >= rail.max_steps
    if clock.over:
        for train in range(len(state.trains)):
            if state.trains[train].status != DONE:
                charge_for_journey(rail, state, train, simulation.penalties)
    if simulation.delays[0].counted:
        count_delays(rail, state, simulation.delays)


@inline
def _draw_departure_delays(simulation: Simulation) -> None:
    rail, state, process = simulation.rail, simulation.state, simulation.processes[_DEPARTURE_DELAYS]
    if process.rate <= 0 or state.clock[0].now < process.first_step:
        return
    for train in range(len(state.trains)):
        present = state.trains[train]
        if present.status == STOPPED and present.broken == 0:
            waits = present.node == rail.journeys[train].start or platform_at(rail, train, present.node, 0) != NONE
            if waits and uniform(simulation.stream) < 1 - math.exp(-process.rate):
                present.broken = _draw_duration(simulation, _DEPARTURE_DELAYS)


@inline
def _draw_duration(simulation: Simulation, kind: int) -> int:
    process = simulation.processes[kind]
    return process.min_duration + below(simulation.stream, process.max_duration - process.min_duration + 1) + 1


@inline
def _draw_malfunctions(simulation: Simulation) -> None:
    """Flatland draws once for every train and step. This skips straight to the next draw that hits."""
    process, trains = simulation.processes[_MALFUNCTIONS], simulation.state.trains
    if process.rate <= 0:
        return
    if process.spared == NONE:
        process.spared = _draws_spared(simulation)
    while process.spared < len(trains):
        victim = trains[process.spared]
        if victim.broken == 0:
            victim.broken = _draw_duration(simulation, _MALFUNCTIONS)
        process.spared += 1 + _draws_spared(simulation)
    process.spared -= len(trains)


@inline
def _draws_spared(simulation: Simulation) -> int:
    return int(min(-math.log(1.0 - uniform(simulation.stream)) / simulation.processes[_MALFUNCTIONS].rate, 1e18))


@inline
def _request_move(simulation: Simulation, train: int, action: int) -> None:
    rail, state = simulation.rail, simulation.state
    journey, present, move = rail.journeys[train], state.trains[train], simulation.moves[train]
    move.cell = NONE
    move.granted = False
    if present.status == WAITING or present.status == DONE:
        return
    node = rail.nodes[location(rail, state, train)]
    branch = node.branches[action]
    move.valid = branch != NONE
    if not move.valid:
        return

    go = MOVE_LEFT <= action <= MOVE_RIGHT
    if present.status == READY_TO_DEPART:
        asks = go  # even one that has just broken down: it then keeps the cell from others without entering it
    elif present.broken > 0:
        asks = False
    elif present.status == MALFUNCTION_OFF_MAP:
        asks = (go or action == STOP_MOVING) and journey.earliest_departure <= state.clock[0].now
    else:
        asks = _is_driven(present.status, action) and present.progress + journey.pace >= journey.cell_length
    if asks:
        move.node = journey.start if present.node == NONE else node.exits[branch]
        move.cell = rail.nodes[move.node].cell
        if simulation.claimants[move.cell] == NONE:  # the lowest handle wins a contested cell
            simulation.claimants[move.cell] = train
            move.granted = True


@inline
def _is_driven(status: int, action: int) -> bool:
    return action != STOP_MOVING if status == MOVING else MOVE_LEFT <= action <= MOVE_RIGHT


@inline
def _settle_conflicts(simulation: Simulation) -> None:
    """Refuse swaps and moves into a cell whose train stays, then vacate the cells that are left."""
    nodes, state, moves = simulation.rail.nodes, simulation.state, simulation.moves
    for train in range(len(moves)):
        if not moves[train].granted:
            continue
        ahead = state.occupants[moves[train].cell]
        if ahead == NONE or (moves[ahead].granted and state.occupants[moves[ahead].cell] != train):
            continue
        refused = train
        while refused != NONE and moves[refused].granted:  # and with it, the queue behind it
            moves[refused].granted = False
            node = state.trains[refused].node
            refused = NONE if node == NONE else simulation.claimants[nodes[node].cell]
    for train in range(len(moves)):
        if moves[train].cell != NONE:
            simulation.claimants[moves[train].cell] = NONE
            if moves[train].granted and state.trains[train].node != NONE:
                state.occupants[nodes[state.trains[train].node].cell] = NONE


@inline
def _apply_move(simulation: Simulation, train: int, action: int) -> None:
    rail, state = simulation.rail, simulation.state
    journey, present, move = rail.journeys[train], state.trains[train], simulation.moves[train]
    clock = state.clock[0]
    present.reward, move.left, move.forced = 0, present.node, False
    was_broken = present.broken > 0
    present.broken -= was_broken  # Flatland breaks and repairs trains that have arrived, too
    if present.status == DONE:
        return
    if was_broken:
        present.status = MALFUNCTION_OFF_MAP if present.node == NONE else MALFUNCTION
        return

    if present.node == NONE:
        if move.granted:
            present.status = STOPPED if action == STOP_MOVING else MOVING
        else:
            present.status = READY_TO_DEPART if journey.earliest_departure <= clock.now else WAITING
    elif move.valid and _is_driven(present.status, action) and (move.granted or move.cell == NONE):
        present.status = MOVING
        present.progress += journey.pace - (journey.cell_length if move.granted else 0)
    else:
        move.forced = present.status == MOVING and not (action == STOP_MOVING and move.valid)
        present.status = STOPPED
    if move.granted:
        present.node = move.node
        state.occupants[move.cell] = train

    if present.status == MOVING and rail.nodes[present.node].place == journey.target:
        state.occupants[rail.nodes[present.node].cell] = NONE
        present.status = DONE
        present.node = NONE
        present.arrival = clock.now
        clock.arrived += 1


@inline
def _keep_score(simulation: Simulation) -> None:
    rail, state = simulation.rail, simulation.state
    for train in range(len(state.trains)):
        move = simulation.moves[train]
        if move.forced:
            charge_for_forced_halt(rail, state, train, simulation.penalties)
        if rail.journeys[train].stops > 0 and (move.left != NONE or move.granted):
            note_step(rail, state, train, move.left)
        if state.trains[train].arrival == state.clock[0].now:
            charge_for_journey(rail, state, train, simulation.penalties)
