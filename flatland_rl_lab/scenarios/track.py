"""Flatland's cell encoding.

A cell is 16 bits: four for each heading a train may have in it, one for each direction in which it may then leave.
Headings, directions and the sides of a cell are all numbered clockwise from north.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

Position = tuple[int, int]
"""Row and column."""

Node = tuple[Position, int]
"""A cell, and the heading on which a train has entered it."""

Grid = NDArray[np.uint16]

NORTH, EAST, SOUTH, WEST = DIRECTIONS = range(4)
DIRECTION_NAMES = ("north", "east", "south", "west")
OFFSETS = ((-1, 0), (0, 1), (1, 0), (0, -1))


def opposite(direction: int) -> int:
    return (direction + 2) % 4


def transition(heading: int, direction: int) -> int:
    """The bit that lets a train with ``heading`` leave towards ``direction``."""
    return 1 << (15 - 4 * heading - direction)


ENTRY_BITS = tuple(sum(transition(heading, direction) for direction in DIRECTIONS) for heading in DIRECTIONS)
"""By heading: a cell with any of these bits carries a train with that heading."""

EXIT_BITS = tuple(sum(transition(heading, direction) for heading in DIRECTIONS) for direction in DIRECTIONS)
"""By direction: a cell with any of these bits has track that leaves that way."""


def link(side: int, other: int) -> int:
    """Track between two sides of a cell, usable both ways. A side linked to itself is a dead end."""
    return transition(opposite(side), other) | transition(opposite(other), side)


def switch(toe: int, branch: int, other_branch: int) -> int:
    """A switch: a train that enters by the ``toe`` side may leave by either branch."""
    return link(toe, branch) | link(toe, other_branch)


CROSSING = link(NORTH, SOUTH) | link(EAST, WEST)


def _legal_cells() -> frozenset[int]:
    cells = {0, CROSSING}
    for side in DIRECTIONS:
        curve = link(side, (side + 1) % 4)
        far_curve = link(opposite(side), opposite(side + 1))
        cells |= {link(side, other) for other in DIRECTIONS}
        cells |= {switch(side, *branches) for branches in combinations(set(DIRECTIONS) - {side}, 2)}
        cells |= {CROSSING | curve, CROSSING | curve | far_curve}
    return frozenset(cells)


LEGAL_CELLS = _legal_cells()

_IS_LEGAL = np.zeros(1 << 16, dtype=bool)
_IS_LEGAL[list(LEGAL_CELLS)] = True


def nodes_at(grid: Grid, cells: Iterable[Position]) -> list[Node]:
    """Each of these cells, with each heading that its track carries."""
    return [(cell, heading) for cell in cells for heading in DIRECTIONS if grid[cell] & ENTRY_BITS[heading]]


def nodes_after(grid: Grid, node: Node) -> list[Node]:
    """Where a train's next move can take it. Track may run off the edge of the grid."""
    (row, column), heading = node
    ways_out = [way for way in DIRECTIONS if grid.item(row, column) & transition(heading, way)]
    return [((row + OFFSETS[way][0], column + OFFSETS[way][1]), way) for way in ways_out]


def track_fault(grid: Grid, starts: Iterable[Position]) -> str | None:
    """Describe a cell of no legal type, or one whose track leads nowhere. ``None`` if the track is sound."""
    return illegal_cell(grid) or loose_end(grid, starts)


def illegal_cell(grid: Grid) -> str | None:
    if (legal := _IS_LEGAL.take(grid)).all():
        return None
    row, column = np.argwhere(~legal)[0].tolist()
    return f"cell {row, column} holds {grid[row, column]}, which is none of Flatland's cell types"


def loose_end(grid: Grid, starts: Iterable[Position]) -> str | None:
    """Describe a cell whose track leads nowhere.

    Four of the official Round 2 maps have stray cells of track beside a station. Such a cell passes: no track leads
    into it, so unless it is one of ``starts`` no train is ever there. So does straight track that runs off the edge of
    the map, as the lines out of Olten do.
    """
    rows, columns = np.nonzero(without_stray_cells(grid, keep=starts))
    cells, neighbours = grid[rows, columns], _neighbours(grid, rows, columns)
    at_edge = rows == 0, columns == grid.shape[1] - 1, rows == grid.shape[0] - 1, columns == 0
    for direction in DIRECTIONS:
        is_cut = (cells & EXIT_BITS[direction] != 0) & (neighbours[direction] & ENTRY_BITS[direction] == 0)
        leads_in = neighbours[opposite(direction)] & EXIT_BITS[direction] != 0
        runs_off = at_edge[direction] & (cells == link(direction, opposite(direction))) & leads_in
        if (loose := is_cut & ~runs_off).any():
            cell = int(rows[loose][0]), int(columns[loose][0])
            return f"the track in cell {cell} leads nowhere to the {DIRECTION_NAMES[direction]}"
    return None


def without_stray_cells(grid: Grid, keep: Iterable[Position] = ()) -> Grid:
    """A copy of the grid less the cells that no track leads into, unless they are to be kept."""
    rows, columns = np.nonzero(grid)
    entered = np.zeros(len(rows), dtype=bool)
    for side, neighbours in enumerate(_neighbours(grid, rows, columns)):
        entered |= neighbours & EXIT_BITS[opposite(side)] != 0
    tidy = grid.copy()
    if not entered.all():
        tidy[rows[~entered], columns[~entered]] = 0
        for cell in keep:
            tidy[cell] = grid[cell]
    return tidy


def _neighbours(grid: Grid, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> list[Grid]:
    """By side, the cell next to each of these. Beyond the edge it is empty."""
    padded = np.pad(grid, 1)
    return [padded[rows + 1 + down, columns + 1 + right] for down, right in OFFSETS]
