"""The largest scenarios either start, or are refused before anything large is allocated."""

from pathlib import Path

import numpy as np
import pytest

from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.masks import as_mask
from flatland_rl_lab.planning.online.execution import PlanExecutor
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing
from flatland_rl_lab.scenarios.checks import MAX_SIDE, MAX_STEPS, MAX_TRAINS
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.step import new_simulation, step
from tests.maps import EAST

LINES, LAST = 100, MAX_SIDE - 1
INSIDE = "─" * (MAX_SIDE - 2)


def largest(rows, trains):
    grid = np.zeros((MAX_SIDE, MAX_SIDE), np.uint16)
    grid[-len(rows) :] = grid_from_drawing("\n".join(rows))
    return Scenario("largest", grid, tuple(trains), MAX_STEPS)


@pytest.fixture(scope="module")
def parallel_lines():
    """The highest handles are at the far corner, where every index is greatest."""
    rows = [MAX_SIDE - LINES + handle * LINES // MAX_TRAINS for handle in range(MAX_TRAINS)]
    return largest([f"╶{INSIDE}╴"] * LINES, (Train((row, LAST - 5), EAST, (row, LAST - 1)) for row in rows))


@pytest.mark.parametrize("mask", ["none", "cpr", "timed", "planned"])
def test_trains_arrive_behind_each_mask_at_the_stated_limits(parallel_lines, mask):
    dispatch = Dispatch(Setup.of(mask), together=True)
    clock = dispatch.start(0, parallel_lines, 0).simulation.state.clock
    while clock["now"][0] < 7:
        pending = dispatch.ask(steps=1)
        dispatch.act(pending, greedy(dispatch, pending))
    assert clock["arrived"][0] >= LINES


def test_the_planner_brings_all_home_at_the_stated_limits_with_no_time_for_repairs(parallel_lines):
    rail = build_railway(parallel_lines)
    simulation = new_simulation(rail, parallel_lines.malfunctions, 0)
    executor, clock = PlanExecutor(rail, simulation.state, 0.0, None), simulation.state.clock
    while clock["now"][0] < 130:
        if clock["now"][0] == 3:
            simulation.state.trains["broken"][-MAX_TRAINS // LINES] = 20
        step(simulation, executor.actions())
    assert clock["arrived"][0] == MAX_TRAINS
    assert simulation.state.trains["arrival"][[99, -1]].tolist() == [105, 125]


@pytest.mark.parametrize("mask", ["cpr", "timed"])
def test_routes_that_would_need_too_much_room_are_refused(mask):
    winding = [f"╶{INSIDE}┐", *[f"┌{INSIDE}┘", f"└{INSIDE}┐"] * 3, f"╶{INSIDE}┘"]
    top = MAX_SIDE - len(winding)
    rail = build_railway(largest(winding, [Train((top, 1), EAST, (LAST, 1))] * MAX_TRAINS))
    with pytest.raises(ScenarioError, match=r"routes for 10,000 trains.* the limit is 134,217,728"):
        as_mask(mask).start(rail)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads the resident size from /proc")
def test_unused_room_for_reservations_takes_no_memory(parallel_lines):
    def resident_pages():
        return int(Path("/proc/self/statm").read_text().split()[1])

    rail, before = build_railway(parallel_lines), resident_pages()
    masks = [as_mask("timed").start(rail) for _ in range(4)]
    for mask in masks:
        mask.timetable.routes.visits[::100, 0] = 1
    assert resident_pages() - before < 20_000  # with huge pages, these writes alone would take 150,000
