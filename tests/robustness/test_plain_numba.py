"""On Numba's public interface alone, compiled code gives the same results and is cached as safely."""

import pickle
import sys
from importlib import import_module

import numba
import numpy as np
import pytest

from flatland_rl_lab._jit import Batch, kernel_cache
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.step import new_simulation, step_many
from tests.maps import random_scenario
from tests.robustness.support import finish, full_disk, start_python

PLAY = """
import gc, pathlib, pickle, signal, sys, weakref
from typing import NamedTuple
import numpy as np
from flatland_rl_lab._jit import Batch, kernel
from flatland_rl_lab.sim.railway import distance
from flatland_rl_lab.sim.step import step_many

simulations, actions = pickle.loads(pathlib.Path("given").read_bytes())
batch = Batch(simulations)
for each in actions:
    step_many(batch.compiled, each)
rail = simulations[0].rail
pathlib.Path("played").write_bytes(pickle.dumps(simulations))
assert distance(rail, 0, 0) == rail.distances[rail.journeys["goal"][0], 0], "an inner function runs as Python"
assert not {f"flatland_rl_lab.kernel_{name}" for name in ("tuned", "compiler", "results")} & set(sys.modules)

stream = weakref.ref(simulations[0].stream)
del batch, simulations
gc.collect()
assert stream() is None, "borrowing an episode has kept it alive"

class Total(NamedTuple):
    value: float

@kernel
def add_up(turns):
    total = 0.0
    for turn in range(turns):
        total = np.sin(total + turn)
    return Total(total)

add_up(1)
signal.signal(signal.SIGVTALRM, signal.default_int_handler)
signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
try:
    while True:
        add_up(10**7)
except KeyboardInterrupt:
    print("interrupted")
"""
CALLEE = "from flatland_rl_lab._jit.plain import make_inner\n\nbase = make_inner(lambda: 1, tiny=False)\n"
CALLER = """
from flatland_rl_lab._jit.plain import make_kernel
from callee import base

total = make_kernel(lambda more: base() + more, portable=True)
"""


def outcome(simulation):
    return [each.tolist() for each in (*simulation.state, simulation.penalties, simulation.stream)]


def test_episodes_are_the_same_and_ctrl_c_is_safe_after_one_notice(tmp_path):
    scenarios = [random_scenario(seed) for seed in range(8)]
    batch = Batch(new_simulation(build_railway(scenario), scenario.malfunctions, 1) for scenario in scenarios)
    actions = np.random.default_rng(0).integers(5, size=(150, 8, 10), dtype=np.int8)
    (tmp_path / "given").write_bytes(pickle.dumps((batch.items, actions)))
    (tmp_path / "play.py").write_text(PLAY)
    plain = start_python("play.py", cwd=tmp_path, FLATLAND_LAB_PLAIN_NUMBA="1", FLATLAND_LAB_CACHE=tmp_path / "cache")
    for each in actions:
        step_many(batch.compiled, each)
    notice, last = finish(plain).splitlines()
    assert "slower to compile" in notice
    assert last == "interrupted"
    assert list(map(outcome, pickle.loads((tmp_path / "played").read_bytes()))) == list(map(outcome, batch.items))


@pytest.fixture
def call_kernel(cache, tmp_path, monkeypatch):
    """Call a tiny kernel as a new process would. Gives its result, and whether it came from the cache."""
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call(more=10):
        kernel_cache.fingerprint.cache_clear()
        total = import_module("caller").total
        result = total(more), bool(total.stats.cache_hits)
        del sys.modules["caller"], sys.modules["callee"]
        return result

    return call


def test_the_cache_follows_a_callee_keeps_signatures_apart_and_notices_damage(call_kernel, cache, tmp_path):
    assert [call_kernel(), call_kernel(0.5)] == [(11, False), (1.5, False)]
    assert [call_kernel(), call_kernel(0.5)] == [(11, True), (1.5, True)]
    (tmp_path / "callee.py").write_text(CALLEE.replace("1", "2"))
    assert call_kernel() == (12, False)
    for path in (cache / "kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    assert [call_kernel(), call_kernel()] == [(12, False), (12, True)]
    assert not [*(tmp_path / "temporary").iterdir(), *tmp_path.rglob("*.nbi")]


def test_a_full_disk_costs_only_time(call_kernel):
    assert call_kernel() == (11, False)
    with full_disk():
        assert [call_kernel(), call_kernel(0.5)] == [(11, False), (1.5, False)]
    assert [call_kernel(), call_kernel(0.5)] == [(11, True), (1.5, False)]


def test_numba_is_never_left_to_cache_in_a_folder_of_its_own_choice(call_kernel, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "InTreeCacheLocator")
    assert [call_kernel(), call_kernel()] == [(11, False), (11, False)]
