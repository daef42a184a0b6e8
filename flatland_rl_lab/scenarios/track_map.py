"""The track as pieces to draw, for the pages and for Pillow."""

from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.track import DIRECTIONS, OFFSETS, Grid, Position, link

PAPER = "#fafaf7"
TRACK, PLATFORM, PARAPET = INKS = "#a5abb3", "#dde6c0", "#666e78"
_CURVE_POINTS = 7


class Piece(NamedTuple):
    """Track between two sides of a cell. A side linked to itself is a dead end."""

    row: int
    column: int
    side: int
    other: int


def track_pieces(grid: Grid) -> list[Piece]:
    return [
        Piece(row, column, *sides)
        for sides in combinations_with_replacement(DIRECTIONS, 2)
        for row, column in np.argwhere(grid & link(*sides)).tolist()
    ]


def packed_pieces(grid: Grid) -> list[int]:
    """What ``unpackPieces`` of the pages' ``map.js`` takes."""
    return [number for piece in track_pieces(grid) for number in piece]


def platform_cells(scenario: Scenario) -> list[Position]:
    """Those of its stations and of its trains' stops."""
    stops = {stop.places for train in scenario.trains for stop in train.stops}
    cells = {cell for places in stops for cell, _ in places}.union(*scenario.stations)
    return sorted(cell for cell in cells if scenario.grid[cell])


def point_on(piece: Piece, share: float) -> tuple[float, float]:
    """The x and y, in cells, at a share of the way from the piece's first side to its other."""
    start, end = OFFSETS[piece.side], (0, 0) if piece.side == piece.other else OFFSETS[piece.other]
    down, right = (((1 - share) ** 2 * start[axis] + share**2 * end[axis]) / 2 for axis in range(2))
    return piece.column + 0.5 + right, piece.row + 0.5 + down


def draw_track(
    grid: Grid,
    cell_pixels: int,
    colours: Mapping[Position, str] | None = None,
    bridges: Iterable[Position] = (),
    platforms: Iterable[Position] = (),
) -> Image.Image:
    """A Pillow image of a scenario's ``grid``. ``colours`` maps cells to the colours in which to draw their track."""
    image = Image.new("RGB", (grid.shape[1] * cell_pixels, grid.shape[0] * cell_pixels), PAPER)
    pen = ImageDraw.Draw(image)
    for row, column in platforms:
        pen.rectangle([cell_pixels * edge for edge in (column, row, column + 1, row + 1)], PLATFORM)
    for piece in track_pieces(grid):
        points = np.array([point_on(piece, share) for share in np.linspace(0, 1, _CURVE_POINTS)]) * cell_pixels
        colour = (colours or {}).get((piece.row, piece.column), TRACK)
        pen.line(points.ravel().tolist(), colour, max(cell_pixels // 7, 2), joint="curve")
    for row, column in bridges:  # the track that runs east and west is drawn on top, between two parapets
        left, right, top, middle, bottom = (
            cell_pixels * at for at in (column, column + 1, row + 0.25, row + 0.5, row + 0.75)
        )
        pen.rectangle((left, top, right, bottom), PAPER)
        pen.line((left, middle, right, middle), TRACK, max(cell_pixels // 7, 2))
        for edge in top, bottom:
            pen.line((left, edge, right, edge), PARAPET, max(cell_pixels // 12, 1))
    return image
