"""``mask=mapf``: a choice is allowed if a solver still finds a plan for the trains on the map (thesis §6.8.9.2).

The solver is prioritized planning, which is incomplete: it forbids some harmless choices, and so trains can end up
waiting for each other. Trains also move between decisions, unchecked. The mask is therefore not counted as safe.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flatland_rl_lab._jit import NONE, Ints
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.masks.outlook import OutlookMask
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.sim.state import initial_state


@dataclass(frozen=True)
class MapfMask(OutlookMask):
    name = "mapf"

    attempts: int = 6
    """Orders to try. Each begins with the trains that the one before found no route for."""

    def __post_init__(self) -> None:
        check_range("mask.attempts", self.attempts, 1)

    def accepts(self, view: Any, nodes: Ints, train: int) -> bool:
        order = np.flatnonzero(nodes != NONE).astype(np.int32)
        if len(set(view.rail.nodes["cell"][nodes[order]].tolist())) < len(order):
            return False
        # Whether a plan exists depends on where the trains stand, and not on when they can move.
        state = initial_state(view.rail)
        state.trains["node"] = nodes
        for _ in range(self.attempts):
            optimiser = RouteOptimiser(view.rail, state=state)
            optimiser.complete(order)
            planned = optimiser.routes.spans["end"][order] > 0
            if planned.all():
                return True
            order = np.concatenate([order[~planned], order[planned]])
        return False
