"""The scripts ``scale``, ``soak`` and ``grid`` pass on sound code, and each of their checks can fail."""

import importlib
import mmap
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from flatland_rl_lab.envs.dispatch import Dispatch
from tests.maps import SMALL_POOL


@pytest.fixture
def script(monkeypatch):
    for folder in "scripts", "tools":
        monkeypatch.syspath_prepend(Path(__file__).parents[1] / folder)

    def load(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return importlib.import_module(name)

    return load


@pytest.fixture
def soak(script, monkeypatch):
    module = script("soak")
    monkeypatch.setattr(module, "POOL", module.replace(SMALL_POOL, malfunction_interval=50, max_trains=10))
    monkeypatch.setattr(module, "SIDE_BY_SIDE", 4)
    monkeypatch.setattr(module, "AMPLE_STEPS", 10_000)
    return module


def test_the_soak_passes_behind_the_safe_masks_and_finds_deadlocks_with_none(script, soak, capsys):
    assert script("soak", "--episodes", "12").main() == 0
    assert capsys.readouterr().out.count("| 12 |") == 4
    assert script("soak", "--episodes", "12", "--masks", "none").main() == 1
    assert "ended in a deadlock" in capsys.readouterr().err


def test_the_soak_finds_trains_that_do_not_get_home(soak, monkeypatch):
    monkeypatch.setattr(soak, "AMPLE_STEPS", 5)
    assert soak.soak("timed", 4, 0, 10) == ["mask=timed: 4 episodes had trains left after 5 steps"]


def test_the_soak_finds_a_leak(soak, monkeypatch):
    start, leaked = Dispatch.start, []

    def leaky_start(*arguments):
        leaked.append(mmap.mmap(-1, 40_000_000))  # the heap may still hold free pages from earlier tests
        leaked[-1].write(bytes(40_000_000))
        return start(*arguments)

    monkeypatch.setattr(Dispatch, "start", leaky_start)
    (fault,) = soak.soak("timed", 9, 0, 10)
    assert "memory grew" in fault


def test_scale_prints_a_row_from_a_fresh_process_and_fails_above_its_memory_limit(script, capsys):
    assert script("scale", "--trains", "20", "--policies", "planner", "--max-mb", "50").main() == 1
    printed = capsys.readouterr()
    assert "| 20 | 30 × 30 | `planner` | 20 | 0 |" in printed.out
    assert "is above 50 MB" in printed.err


@pytest.mark.parametrize("deadlocked", [0, 2])
def test_scale_fails_on_a_deadlock(script, monkeypatch, deadlocked):
    scale = script("scale", "--trains", "20", "--policies", "greedy")
    result, _ = scale.play("greedy", scale.generate(20))
    monkeypatch.setattr(scale, "play", lambda *_: (result._replace(deadlocked=deadlocked), 100.0))
    monkeypatch.setattr(scale, "in_fresh_process", lambda function, *arguments: function(*arguments))
    assert scale.main() == (1 if deadlocked else 0)


@pytest.mark.parametrize(("power", "status"), [(1, 0), (2, 1)])
def test_scale_fails_if_a_step_takes_the_square_of_the_trains(script, monkeypatch, power, status):
    scale = script("scale", "--trains", "20", "200", "--policies", "greedy")
    scenario = scale.generate(20)
    result, _ = scale.play("greedy", scenario)
    times = iter([1, 1, 10**power])
    monkeypatch.setattr(scale, "generate", lambda _: scenario)
    monkeypatch.setattr(scale, "play", lambda *_: (result._replace(policy_seconds=next(times)), 100.0))
    monkeypatch.setattr(scale, "in_fresh_process", lambda function, *arguments: function(*arguments))
    assert scale.main() == status


@pytest.mark.parametrize(("allowed", "status"), [(1.0, 0), (-1.0, 1)])
def test_the_grid_fails_if_a_checkpoint_is_clearly_worse(script, monkeypatch, capsys, allowed, status):
    grid = script("grid", "--episodes", "2", "--again", "2", "--jams", "0", "--engine", "twin")
    monkeypatch.setattr(grid, "GRID", {"crowding": (0.5,), "speeds": (1,)})
    monkeypatch.setattr(grid, "POOL", SMALL_POOL)
    monkeypatch.setattr(grid, "LATER", allowed)
    monkeypatch.setattr(grid.LocalExecutor, "start", lambda *_: nullcontext(grid.Workers()))
    assert grid.main() == status
    assert "| crowding=0.5 speeds=1 | dqn |" in capsys.readouterr().out


def test_a_gap_on_the_grid_is_clear_only_beyond_two_standard_errors(script):
    gap = script("grid").Gap.of(np.array([0.01, 0.05, 0.09]))
    assert (str(gap), gap.exceeds(0.0), gap.exceeds(0.01)) == ("+5.0 ± 2.3", True, False)


def test_a_kind_that_may_be_far_worse_is_undecided_and_does_not_pass(script):
    grid = script("grid")
    verdicts = [grid.verdict(grid.Gap(*later), grid.Gap(0, 0)) for later in [(0.44, 0.45), (0.44, 0.1), (0.0, 0.005)]]
    assert verdicts == ["undecided", "clearly worse", "no worse"]


def test_the_railways_of_the_tasks_and_of_the_default_suite_come_with_the_package(script, monkeypatch):
    shipping = script("ship_railways")
    monkeypatch.setattr(shipping.Blueprint, "generate", None)
    monkeypatch.setattr("flatland_rl_lab.scenarios.generators.network_cache.load_arrays", None)
    blueprints = shipping.needed()
    shapes = [network.grid.shape for network in shipping.load_networks(blueprints, workers=1)]
    assert shapes == [(each.height, each.width) for each in blueprints]
