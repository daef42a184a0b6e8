"""Real processes, stopped in each of the ways that people and machines stop them."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from flatland_rl_lab.agents.training import Training
from tests.agents.test_resume import weights
from tests.forking import run_python

SCRIPT = Path(__file__).parents[2] / "scripts" / "train.py"
SETTINGS = (
    "experiment=smoke",
    "teacher=none",
    "agent.warmup=1000",
    "agent.decisions=12_000",
    "validation.maps=1",
    "validation.times=6",
)


def start(*settings, **options):
    command = [sys.executable, SCRIPT, *settings]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, **options)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run_python(SCRIPT, *SETTINGS, "workers=1", f"out={folder}", cwd=folder)
    return weights(folder)


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 2)])
def test_a_stopped_run_resumes_to_the_same_weights(run, undisturbed, stop, workers):
    process = start(*SETTINGS, f"workers={workers}", "out=run")
    while process.poll() is None and not Path("run/last.pt").exists():
        time.sleep(0.01)
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)  # a terminal sends Ctrl-C to all
    _, printed = process.communicate(timeout=60)  # workers share the pipe, so this waits for them too
    assert process.returncode != 0
    assert "Traceback" not in printed
    assert stop == signal.SIGKILL or f"train resume={Path('run').absolute()}" in printed
    assert not torch.equal(weights(Path("run")), undisturbed)
    assert run("train", "resume=run", "workers=1")[0] == 0
    assert torch.equal(weights(Path("run")), undisturbed)


def test_a_full_disk_leaves_the_last_checkpoint_whole(run, undisturbed):
    limit = (8 * 2**20,) * 2  # the replay memory outgrows this
    process = start(
        *SETTINGS, "workers=1", "out=run", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    _, printed = process.communicate()
    assert process.returncode == 1
    assert "last.pt" in printed.splitlines()[-1]
    assert "Traceback" not in printed
    assert run("train", "resume=run", "workers=1")[0] == 0
    assert torch.equal(weights(Path("run")), undisturbed)


def test_a_library_that_turns_the_interrupt_into_its_own_error_still_ends_in_one_line(run, monkeypatch):
    def library(*_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise RuntimeError("unexpected position") from None

    monkeypatch.setattr(Training, "run", library)
    status, printed = run("train", *SETTINGS, "workers=1", "out=run")
    assert status == 130
    assert printed.endswith(f"train resume={Path('run').absolute()}\ninterrupted\n")
