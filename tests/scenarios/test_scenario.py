"""A scenario that exists is sound, and one that is not says where."""

import pickle
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flatland.envs.grid.rail_env_grid import RailEnvTransitionsEnum as Cell

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios import Malfunctions, Scenario, Train, grid_from_drawing
from flatland_rl_lab.scenarios.track import LEGAL_CELLS

TRAIN = Train(start=(0, 1), heading=1, target=(0, 3))
LINE = Scenario("line", grid_from_drawing("-----\n.....\n....."), (TRAIN,), max_steps=20)


def with_train(**changes):
    return replace(LINE, trains=(TRAIN, replace(TRAIN, **changes)))


def with_cell(position, value):
    grid = LINE.grid.astype(int)
    grid[position] = value
    return replace(LINE, grid=grid)


def test_the_legal_cells_are_flatlands():
    assert {int(cell) for cell in Cell} == LEGAL_CELLS


def test_the_grid_is_a_read_only_copy_even_after_pickling():
    source = LINE.grid.copy()
    scenario = replace(LINE, grid=source)
    source[:] = 0
    for each in (scenario, pickle.loads(pickle.dumps(scenario))):
        assert (each.track_cells, each.grid.dtype, each.grid.flags.writeable) == (5, np.uint16, False)


def test_numpy_numbers_and_lists_become_plain_ones():
    train = with_train(start=np.array([0, 1]), heading=np.int64(1), target=[np.int8(0), 3], speed=1).trains[1]
    assert repr(train) == repr(TRAIN)


@pytest.mark.parametrize(
    ("given", "exact"),
    [(0.33, Fraction(1, 3)), (np.float32(0.25), Fraction(1, 4)), (0.7, Fraction(7, 10)), (Fraction(33, 100),) * 2],
)
def test_speeds_are_converted_as_flatland_converts_them(given, exact):
    assert with_train(speed=given).trains[1].speed == exact


def test_flatlands_endless_deadline_stands_for_the_step_limit():
    assert with_train(latest_arrival=sys.maxsize).trains[1].latest_arrival is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": (1, 1)}, r"start \(1, 1\) is not on the rails"),
        ({"start": (0, -1)}, "outside the 3 × 5 grid"),
        ({"start": (0.0, 1)}, "a row and a column"),
        ({"heading": 4}, "heading must be"),
        ({"target": (2, 2)}, r"target \(2, 2\) is not on the rails"),
        ({"target": (3, 0)}, "outside"),
        ({"speed": Fraction(0)}, "above 0"),
        ({"speed": Fraction(3, 2)}, "at most 1"),
        ({"speed": 1e-12}, "above 0"),
        ({"speed": float("nan")}, "above 0"),
        ({"speed": 10**400}, "at most 1"),
        ({"speed": "fast"}, "speed"),
        ({"speed": Fraction(1, 1_000_001)}, "at least 1/1,000,000"),
        ({"earliest_departure": -1}, "earliest departure"),
        ({"earliest_departure": 2**31}, "earliest departure"),
        ({"latest_arrival": -1}, "latest arrival"),
    ],
)
def test_a_bad_train_is_refused_by_number(changes, message):
    with pytest.raises(ScenarioError, match=f"^line: train 1: .*{message}"):
        with_train(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": np.zeros((1, 1001), dtype=int)}, "the limit is 1,000 × 1,000"),
        ({"grid": [[4, 256], [0]]}, "differ in length"),
        ({"grid": LINE.grid.astype(float)}, "whole numbers"),
        ({"grid": []}, "table"),
        ({"trains": ()}, "number of trains"),
        ({"trains": (TRAIN,) * 10_001}, "number of trains"),
        ({"max_steps": 0}, "step limit"),
        ({"max_steps": 10_000_001}, "step limit"),
        ({"malfunctions": Malfunctions("often", 1, 2)}, "rate"),
        ({"malfunctions": Malfunctions(float("nan"), 1, 2)}, "rate"),
        ({"malfunctions": Malfunctions(0.1, -1, 2)}, "shortest malfunction"),
        ({"malfunctions": Malfunctions(0.1, 3, 2)}, "longest malfunction"),
        ({"malfunctions": Malfunctions(0.1, 3, 2**31)}, "longest malfunction"),
    ],
)
def test_a_field_out_of_its_limits_is_refused(changes, message):
    with pytest.raises(ScenarioError, match=f"^line: .*{message}"):
        replace(LINE, **changes)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [
        ((2, 3), 7, r"cell \(2, 3\) holds 7, which is none of Flatland's cell types"),
        ((2, 3), 1 << 16, r"cell \(2, 3\) holds 65536"),
    ],
)
def test_bad_track_is_refused_by_cell(position, value, message):
    with pytest.raises(ScenarioError, match=f"^line: .*{message}"):
        with_cell(position, value)


def test_a_stray_cell_of_track_is_no_cut_until_a_train_starts_on_it():
    scenario = with_cell((2, 2), Cell.horizontal_straight)
    assert not scenario.has_cut_track
    assert replace(scenario, trains=(replace(TRAIN, start=(2, 2)),)).has_cut_track


@pytest.mark.parametrize(("position", "value"), [((0, 2), 0), ((0, 4), Cell.right_turn_from_north)])
def test_track_that_leads_nowhere_counts_as_cut(position, value):
    assert with_cell(position, value).has_cut_track


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, flatland_rl_lab.scenarios; print(*{'flatland', 'numba', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
