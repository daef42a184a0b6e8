"""Bad conditions, and small samples of each kind of file."""

import os
import resource
import shutil
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from flatland_rl_lab.agents.checkpoint import Checkpoint
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.planning.plan import Move, Plan
from flatland_rl_lab.scenarios import Malfunctions, Stop, Train
from flatland_rl_lab.teacher.demonstrations import DECISION, LAST, Demonstrations, PlanCost, ShownEpisode
from tests.maps import EAST, PASSING_LOOP, WEST, drawn

ROOT = Path(__file__).parents[2]
SCENARIO = drawn(
    PASSING_LOOP,
    Train((1, 1), EAST, (1, 6)),
    Train((1, 6), WEST, (1, 1), 0.5, 2, 30, (Stop((((0, 3), WEST),), 20, 5),)),
    malfunctions=Malfunctions(0.1, 1, 3),
)
PLAN = Plan(((Move(1, 1, EAST, 2), Move(1, 2, EAST, 3)), ()))
DEMONSTRATIONS = Demonstrations(
    np.linspace(0, 1, 8, dtype=np.float32).reshape(2, 4),
    np.array([[True, False, True], [True, True, True]]),
    np.array([(0, -1.0, 3, 1, 2), (1, 0.5, 1, LAST, 1)], DECISION),
    layout=1,
)
DEMONSTRATIONS.costs = np.array([[0, np.nan, 2], [1, 0, 3]], np.float32)
DEMONSTRATIONS.episodes = [ShownEpisode(SCENARIO, 0, Outcome(2, 2, 0, 9, 0.1, 0.0), PlanCost("sum_of_costs", 17, 15))]


def checkpoint(width=2):
    setup, config = Setup.of("cpr", TreeObservation(0)), NetworkConfig(width=width, layers=1)
    return Checkpoint("dqn", setup, config, config.build(setup), {"seed": 0})


@contextmanager
def full_disk(room=0):
    """No file can grow past ``room`` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with patch.object(sys, "dont_write_bytecode", True):  # Python would keep a .pyc that is cut short
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def little_memory(megabytes=20):
    """Fail if Python and NumPy ask for more at any moment, whether or not they touch it."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


def start_python(*arguments, cwd, obeying_permissions=False, **environment):
    """Root may write anywhere, unless it gives that right up."""
    prefix = []
    if obeying_permissions and os.geteuid() == 0:
        prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
        if not shutil.which("setpriv"):
            pytest.skip("root needs setpriv to be held to permission bits")
    return subprocess.Popen(
        [*prefix, sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process, status=0):
    """All that the process printed."""
    printed, _ = process.communicate()
    assert process.returncode == status, printed
    return printed
