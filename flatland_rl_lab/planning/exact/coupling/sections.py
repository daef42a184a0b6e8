"""The map as junctions, and sections of plain track between them.

A *junction* is a cell with a switch, a crossing or a dead end, or where a train starts or ends. A train that enters a
section therefore runs through all of it. Two junctions side by side have a section with no cells between them.
"""

from typing import NamedTuple

import numpy as np

from flatland_rl_lab._jit import NONE, Ints
from flatland_rl_lab.sim.railway import LEFT, Railway


class Sections(NamedTuple):
    """All arrays but ``of_cell`` are by node. An *entry* is a node that is reached from a junction."""

    total: int
    of_cell: Ints
    """`NONE` for a junction."""
    of_border: Ints
    length: Ints
    """For an entry, the cells of its section; otherwise `NONE`."""
    far_end: Ints
    """For an entry, the junction that it leads to."""


def find_sections(rail: Railway) -> Sections:
    nodes, journeys = rail.nodes, rail.journeys
    junction = rail.cells["end_node"] - rail.cells["first_node"] != 2
    junction[nodes["cell"][nodes["exits"][:, LEFT] == nodes["opposite"]]] = True
    junction[nodes["cell"][journeys["start"]]] = junction[journeys["target"]] = True

    of_cell = np.full(len(rail.cells), NONE, np.int32)
    of_border, length, far_end = (np.full(len(nodes), NONE, np.int32) for _ in range(3))
    cell, onward, total = nodes["cell"].tolist(), nodes["exits"][:, LEFT].tolist(), 0
    for entry in np.flatnonzero(junction[nodes["cell"][nodes["opposite"]]]).tolist():
        run = [entry]
        while not junction[cell[run[-1]]]:
            run.append(onward[run[-1]])
        length[entry], far_end[entry] = len(run) - 1, cell[run[-1]]
        if of_border[entry] == NONE:
            of_border[run] = of_border[nodes["opposite"][run]] = of_cell[nodes["cell"][run[:-1]]] = total
            total += 1
    return Sections(total, of_cell, of_border, length, far_end)
