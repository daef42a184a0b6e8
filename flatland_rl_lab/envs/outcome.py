"""How an episode went."""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.sim.deadlocks import find_deadlocked
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.rewards import Penalties
from flatland_rl_lab.sim.state import State
from flatland_rl_lab.sim.stops import count_served


class Outcome(NamedTuple):
    """How an episode has gone. Its fields are explained with the columns of ``results.csv``."""

    trains: int
    arrived: int
    deadlocked: int
    steps: int
    mean_arrival: float
    """The mean arrival step as a share of the step limit; a train that never arrives counts as 1."""
    lateness: float
    """The same for the steps by which trains miss their latest arrival."""
    score: float = 1.0
    """Flatland's normalised reward, from what has been charged so far."""
    stops: int = 0
    stops_served: int = 0


def outcome_of(rail: Railway, state: State, penalties: Penalties | None = None) -> Outcome:
    arrivals = state.trains["arrival"]
    capped = np.where(arrivals == NONE, rail.max_steps, arrivals)
    return Outcome(
        trains=len(arrivals),
        arrived=int(np.count_nonzero(arrivals != NONE)),
        deadlocked=int(find_deadlocked(rail, state).sum()),
        steps=int(state.clock["now"][0]),
        mean_arrival=float(capped.mean() / rail.max_steps),
        lateness=float(np.maximum(capped - rail.journeys["latest_arrival"], 0).mean() / rail.max_steps),
        score=1.0 if penalties is None else 1 - float(np.minimum(penalties.sum(axis=1) / rail.max_steps, 1).mean()),
        stops=int(rail.journeys["stops"].sum()),
        stops_served=count_served(rail, state) if len(rail.platforms) else 0,
    )
