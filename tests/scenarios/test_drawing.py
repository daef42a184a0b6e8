"""Drawings give the cells that Flatland means by the same names."""

import numpy as np
import pytest
from flatland.envs.grid.rail_env_grid import RailEnvTransitionsEnum as Cell

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios import grid_from_drawing

PIECES = {
    "│": ("NS", Cell.vertical_straight),
    "─": ("EW", Cell.horizontal_straight),
    "╵": ("N", Cell.dead_end_from_north),
    "╶": ("E", Cell.dead_end_from_east),
    "╷": ("S", Cell.dead_end_from_south),
    "╴": ("W", Cell.dead_end_from_west),
    "┌": ("SE", Cell.right_turn_from_south),
    "┐": ("SW", Cell.right_turn_from_west),
    "┘": ("NW", Cell.right_turn_from_north),
    "└": ("NE", Cell.right_turn_from_east),
    "┧": ("NSW", Cell.simple_switch_north_left),
    "┟": ("NSE", Cell.simple_switch_north_right),
    "┵": ("EWN", Cell.simple_switch_east_left),
    "┭": ("EWS", Cell.simple_switch_east_right),
    "┞": ("NSE", Cell.simple_switch_south_left),
    "┦": ("NSW", Cell.simple_switch_south_right),
    "┮": ("EWS", Cell.simple_switch_west_left),
    "┶": ("EWN", Cell.simple_switch_west_right),
    "┬": ("EWS", Cell.symmetric_switch_from_south),
    "┤": ("NSW", Cell.symmetric_switch_from_west),
    "┴": ("EWN", Cell.symmetric_switch_from_north),
    "├": ("NSE", Cell.symmetric_switch_from_east),
    "┼": ("NESW", Cell.diamond_crossing),
    "╅": ("NESW", Cell.single_slip_SW),
    "╃": ("NESW", Cell.single_slip_NW),
    "╄": ("NESW", Cell.single_slip_NE),
    "╆": ("NESW", Cell.single_slip_SE),
    "/": ("NESW", Cell.double_slip_NW_SE),
    "\\": ("NESW", Cell.double_slip_NE_SW),
}


def centre(glyph, sides):
    north, east, south, west = (arm if side in sides else "." for side, arm in zip("NESW", "|-|-", strict=True))
    return grid_from_drawing(f".{north}.\n{west}{glyph}{east}\n.{south}.")[1, 1]


def test_every_cell_type_can_be_drawn():
    drawn = {glyph: centre(glyph, sides) for glyph, (sides, _) in PIECES.items()}
    assert drawn == {glyph: cell for glyph, (_, cell) in PIECES.items()}
    assert set(drawn.values()) == set(Cell) - {Cell.empty}


ASCII_SHAPES = {"+": "┌┐┘└┼", "<": "┵┭┤", ">": "┶┮├", "^": "┞┦┴", "v": "┟┧┬", "-": "─╶╴", "|": "│╵╷"}


@pytest.mark.parametrize(("plain", "shapes"), ASCII_SHAPES.items())
def test_ascii_takes_its_shape_from_the_track_around_it(plain, shapes):
    for shape in shapes:
        sides, cell = PIECES[shape]
        assert centre(plain, sides) == cell


def test_indentation_and_ragged_lines_do_not_matter():
    plain = """
          +--+
        --<-->--
    """
    assert np.array_equal(grid_from_drawing(plain), grid_from_drawing("..┌──┐..\n╶─┵──┶─╴"))


@pytest.mark.parametrize(
    ("drawing", "message"),
    [
        (" \n", "no track"),
        ("-x-", r"'x' in cell \(0, 1\) is not a piece of track"),
        ("-", "meets no other track"),
        ("-+-\n.|.", "two or four tracks, not 3"),
        ("-^-\n.|.", "point at one of them"),
        ("-┭-", r"cell \(0, 1\) leads nowhere to the south"),
    ],
)
def test_a_bad_drawing_is_refused_by_cell(drawing, message):
    with pytest.raises(ScenarioError, match=message):
        grid_from_drawing(drawing)
