"""Fixtures and settings for every test."""

import gc
import logging
import os
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
from flatland.envs.rail_grid_transition_map import RailGridTransitionMap
from hypothesis import settings

from flatland_rl_lab import cli
from flatland_rl_lab._plugins import registry
from tests.maps import SMALL_POOL

settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")

gc.set_threshold(50_000)  # Python's own is 700 new objects, at which it spends minutes looking for garbage

SECOND_WORKER_BEGINS_WITH = ("planning/", "scenarios/", "test_docs.py", "workers/", "test_installed.py")


def pytest_collection_modifyitems(config, items):
    """Give the two workers of ``make test``, which begin with half of the list each, different work to begin with.

    While the first compiles the environments, the second compiles the solvers. Then it runs the longest tests, so that
    neither waits for the other at the end.
    """
    if hasattr(config, "workerinput"):
        half = len(items) // 2
        chosen = [item for at in SECOND_WORKER_BEGINS_WITH for item in items if item.nodeid.startswith(f"tests/{at}")]
        others = [item for item in items if item not in chosen]
        items[:] = others[:half] + chosen + others[half:]


def pytest_collection_finish():
    """What has been imported stays for good, so the garbage collector need not look through it again."""
    gc.freeze()


@pytest.fixture(scope="session")
def cases() -> Path:
    """The folder of the organisers' public files, with ``round1``, ``round2`` and ``formats`` in it."""
    folder = os.environ.get("FLATLAND_LAB_CASES")
    if not folder:
        pytest.skip("needs the public Flatland files, which are not shipped: set FLATLAND_LAB_CASES to their folder")
    return Path(folder)


@pytest.fixture
def case_folder(tmp_path):
    """Two small cases in the 2019 Round 2 format."""
    for level in range(2):
        scenario = SMALL_POOL.on_network(0, np.random.default_rng(level))
        agents = [
            [train.start, train.heading, train.heading, train.target, False, {"speed": float(train.speed)}]
            for train in scenario.trains[:8]
        ]
        content = {"grid": scenario.grid.tolist(), "agents": agents, "malfunction": [500, 2, 5]}
        path = tmp_path / "cases" / "Test_0" / f"Level_{level}.pkl"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(msgpack.packb(content))
    return tmp_path / "cases"


@pytest.fixture(autouse=True)
def _no_plugins_left_over(monkeypatch):
    """Workers import every plug-in of their parent, and those of an earlier test may be gone."""
    monkeypatch.setattr(registry, "imported", [])
    monkeypatch.setattr(registry, "known", {})
    monkeypatch.setattr(registry, "_fingerprints", {})


@pytest.fixture(autouse=True)
def _no_log_handlers_left_over():
    """Some libraries give the root logger one, which would go on writing to an earlier test's closed output."""
    yield
    for handler in logging.root.handlers[:]:
        if type(handler) is logging.StreamHandler:
            logging.root.removeHandler(handler)


@pytest.fixture(autouse=True)
def _no_maps_left_over():
    """Flatland remembers millions of answers about maps that are gone, which slows every garbage collection."""
    yield
    for owner in RailGridTransitionMap.__mro__:
        for method in vars(owner).values():
            if hasattr(method, "cache_clear"):
                method.cache_clear()


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run ``flatland-lab`` in an empty folder. Returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["flatland-lab", *map(str, arguments)])
        try:
            cli.main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        printed = "".join(capsys.readouterr())
        return (1, printed + status) if isinstance(status, str) else (status, printed)

    return run
