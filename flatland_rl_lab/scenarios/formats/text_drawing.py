"""Small maps drawn as text, one character to a cell."""

import textwrap

import numpy as np

from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios import track
from flatland_rl_lab.scenarios.checks import check_sides
from flatland_rl_lab.scenarios.track import CROSSING, EAST, NORTH, SOUTH, WEST, Grid, Position, link, switch

_BLANKS = " ."
_STRAIGHTS = {"─": (EAST, WEST), "-": (EAST, WEST), "│": (NORTH, SOUTH), "|": (NORTH, SOUTH)}
_TOES = {"^": NORTH, ">": EAST, "v": SOUTH, "<": WEST}
_JUNCTION = "+"
_PIECES = {
    "╵": link(NORTH, NORTH),
    "╶": link(EAST, EAST),
    "╷": link(SOUTH, SOUTH),
    "╴": link(WEST, WEST),
    "└": link(NORTH, EAST),
    "┌": link(SOUTH, EAST),
    "┐": link(SOUTH, WEST),
    "┘": link(NORTH, WEST),
    "┭": switch(WEST, EAST, SOUTH),
    "┵": switch(WEST, EAST, NORTH),
    "┮": switch(EAST, WEST, SOUTH),
    "┶": switch(EAST, WEST, NORTH),
    "┞": switch(NORTH, SOUTH, EAST),
    "┦": switch(NORTH, SOUTH, WEST),
    "┟": switch(SOUTH, NORTH, EAST),
    "┧": switch(SOUTH, NORTH, WEST),
    "┴": switch(NORTH, EAST, WEST),
    "├": switch(EAST, NORTH, SOUTH),
    "┬": switch(SOUTH, EAST, WEST),
    "┤": switch(WEST, NORTH, SOUTH),
    "┼": CROSSING,
    "╄": CROSSING | link(NORTH, EAST),
    "╆": CROSSING | link(SOUTH, EAST),
    "╅": CROSSING | link(SOUTH, WEST),
    "╃": CROSSING | link(NORTH, WEST),
    "/": CROSSING | link(NORTH, WEST) | link(SOUTH, EAST),
    "\\": CROSSING | link(NORTH, EAST) | link(SOUTH, WEST),
}


def grid_from_drawing(text: str) -> Grid:
    r"""Turn a drawing into a grid. Common indentation, and blank lines before and after, are dropped.

    These take their shape from the track around them, and always join each other when they touch::

        - | ─ │    straight; a dead end where only one end meets track
        +          curve, or diamond crossing where four tracks meet
        < > ^ v    switch, simple or symmetric; it points at its toe, the side that leads to both others

    These have one shape::

        ╵ ╶ ╷ ╴            dead ends
        └ ┌ ┐ ┘            curves
        ┭ ┵ ┮ ┶ ┞ ┦ ┟ ┧    simple switches; the heavy arm is the toe
        ┴ ├ ┬ ┤            symmetric switches; the stem is the toe
        ┼                  diamond crossing
        ╄ ╆ ╅ ╃            single slips; a curve joins the heavy arms
        / \                double slips; both curves lean as the character does

    A space or a dot is an empty cell. A line with a passing loop::

        ..+--+..
        --<-->--
    """
    lines = textwrap.dedent(text).strip("\n").splitlines()
    shape = len(lines), max((len(line.rstrip()) for line in lines), default=0)
    with naming("drawing", ScenarioError):
        check_sides(*shape)
        glyphs = {
            (row, column): glyph
            for row, line in enumerate(lines)
            for column, glyph in enumerate(line.rstrip())
            if glyph not in _BLANKS
        }
        if not glyphs:
            raise ScenarioError("there is no track in it")
        grid = np.zeros(shape, dtype=np.uint16)
        for position, glyph in glyphs.items():
            grid[position] = _cell(glyph, position, _sides_met(glyphs, position))
        if fault := track.track_fault(grid, starts=glyphs):
            raise ScenarioError(fault)
    return grid


def _reaches(glyph: str, side: int) -> bool:
    if glyph in _PIECES:
        return bool(_PIECES[glyph] & track.EXIT_BITS[side])
    return side in _STRAIGHTS.get(glyph, track.DIRECTIONS)


def _sides_met(glyphs: dict[Position, str], position: Position) -> list[int]:
    """The sides on which a cell and its neighbour both reach their shared border."""
    neighbours = [glyphs.get((position[0] + down, position[1] + right)) for down, right in track.OFFSETS]
    return [
        side
        for side, neighbour in enumerate(neighbours)
        if neighbour and _reaches(glyphs[position], side) and _reaches(neighbour, track.opposite(side))
    ]


def _cell(glyph: str, position: Position, sides: list[int]) -> int:
    if glyph in _PIECES:
        return _PIECES[glyph]
    if glyph in _STRAIGHTS:
        if sides:
            return link(sides[0], sides[-1])
        problem = "meets no other track"
    elif glyph == _JUNCTION:
        if len(sides) in (2, 4):
            return CROSSING if len(sides) == 4 else link(*sides)
        problem = f"must meet two or four tracks, not {len(sides)}; draw a switch with one of {' '.join(_TOES)}"
    elif glyph in _TOES:
        toe = _TOES[glyph]
        if len(sides) == 3 and toe in sides:
            return switch(toe, *(side for side in sides if side != toe))
        problem = "must meet three tracks, and point at one of them"
    else:
        problem = "is not a piece of track"
    raise ScenarioError(f"{glyph!r} in cell {position} {problem}")
