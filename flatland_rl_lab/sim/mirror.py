"""Copy the present state of a stock ``RailEnv`` into the twin's arrays."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Ints, Records, kernel
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import DONE, MOVING, STOPPED, State
from flatland_rl_lab.sim.stops import note_step


def mirror(rail_env: Any, rail: Railway, state: State) -> None:
    """Make ``state`` show what ``rail_env`` shows now. Nothing is read from its random generators."""
    everybody: list[int] = []
    running: list[int] = []
    # This runs on every step, so it reads Flatland's private fields: their properties are slow.
    for train, agent in enumerate(rail_env.agents):
        arrival, place = agent.arrival_time, agent.current_configuration
        if arrival is None:
            arrival = NONE
            if place is not None and agent.state_machine._state >= MOVING:
                (row, column), heading = place
                covered, whole = agent.speed_counter._distance.as_integer_ratio()
                if whole >= 2**32:  # from a speed such as 2/3 as a float; the kernel's numbers would overflow
                    covered, whole = covered * (length := int(rail.journeys["cell_length"][train])) // whole, length
                running += train, (row * rail_env.width + column) * 4 + heading, covered, whole
        everybody += agent.state_machine._state, agent.malfunction_handler._malfunction_down_counter, arrival
    facts = _table(everybody, 3), _table(running, 4), rail_env._elapsed_steps, bool(rail_env.dones["__all__"])
    before = state.trains["node"].copy() if len(rail.platforms) else None
    if not _copy(*facts, rail.nodes, rail.journeys, state.clock, state.trains, state.occupants):
        raise LabError("the track or the trains of the RailEnv have changed since its episode began")
    if before is not None:
        _note_stops(rail, state, before)


def mirror_stops(rail_env: Any, rail: Railway, state: State) -> None:
    """After steps that were not mirrored: take the halts so far from what Flatland's rewards remember, if they do."""
    memory = getattr(rail_env.rewards, "_proxy", rail_env.rewards)
    states, arrivals = getattr(memory, "states", {}), getattr(memory, "arrivals", {})
    for train in np.flatnonzero(rail.journeys["stops"]).tolist():
        present = state.trains[train]
        for row in range(rail.journeys["first_platform"][train], rail.journeys["end_platform"][train]):
            node, stop = rail.platforms[["node", "stop"]][row].tolist()
            place, heading = divmod(int(rail.nodes["key"][node]), 4)
            platform, is_there = (divmod(place, rail_env.width), heading), node == present["node"]
            if is_there and arrivals.get(train, {}).get(platform):
                present["entered"] = arrivals[train][platform][-1]
            if STOPPED in states.get(train, {}).get(platform, ()):
                state.calls["halted"][row], state.calls["left"][row] = True, not is_there
                present["halted"] |= is_there
                present["next_stop"] = max(present["next_stop"], 0 if is_there else stop + 1)


def _table(values: list[int], columns: int) -> NDArray[np.int64]:
    return np.ndarray((len(values) // columns, columns), np.int64, struct.pack(f"{len(values)}q", *values))


@kernel
def _copy(
    everybody: NDArray[np.int64],
    running: NDArray[np.int64],
    now: int,
    over: bool,
    nodes: Records,
    journeys: Records,
    clock: Records,
    trains: Records,
    occupants: Ints,
) -> bool:
    """Returns whether the facts fit the railway."""
    if len(everybody) != len(trains):
        return False
    clock[0].now, clock[0].arrived, clock[0].over = now, 0, over
    for train, present in enumerate(trains):
        present.status, present.broken, present.arrival = everybody[train]
        present.node = NONE
        clock[0].arrived += present.status == DONE
    occupants[:] = NONE
    for train, key, covered, whole in running:
        node = np.searchsorted(nodes["key"], key)
        if (
            node == len(nodes)
            or nodes[node].key != key
            or occupants[nodes[node].cell] != NONE
            or not 0 <= covered < whole
        ):
            return False
        trains[train].node, trains[train].progress = node, covered * journeys[train].cell_length // whole
        occupants[nodes[node].cell] = train
    return True


@kernel
def _note_stops(rail: Railway, state: State, before: Ints) -> None:
    for train in range(len(before)):
        if rail.journeys[train].stops > 0:
            note_step(rail, state, train, before[train])
