"""A real Ray cluster, inside a network namespace with only a loopback device."""

import json
import os
import pickle
import socket
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.workers import Workers, on_ray
from tests.agents.test_resume import weights
from tests.cli.test_commands import rows_of

ROOT = Path(__file__).parents[2]
ISOLATED = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
ISOLATED += ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TRAIN = ["train", "experiment=smoke", "agent.decisions=3000", "agent.warmup=1000", "agent.imitation.pretraining=20"]
TRAIN += ["agent.imitation.labelled_episodes=1", "teacher.episodes=2"]


def mock_worker(started):
    worker = on_ray._RayWorker.__new__(on_ray._RayWorker)
    worker._actor, worker._started = Mock(), started
    return worker


def can_isolate():
    try:
        return subprocess.run([*ISOLATED, "true"], capture_output=True, check=False).returncode == 0
    except FileNotFoundError:
        return False


@pytest.mark.skipif(not can_isolate(), reason="needs unshare and ip, to keep the cluster off the network")
def test_a_cluster_gives_the_same_results_and_a_killed_worker_loses_no_finished_work(run, tmp_path, case_folder):
    evaluate = ["evaluate", f"cases={case_folder}", "seeds=[0,1]", "baselines=[]"]
    commands = json.dumps([[*TRAIN, "out=trained_there"], [*evaluate, "out=scored_there"]])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    script = [sys.executable, str(Path(__file__).with_name("on_cluster.py")), str(tmp_path), commands]
    subprocess.run([*ISOLATED, *script], env=environment, check=True, timeout=600)

    seen = json.loads(Path("seen.json").read_text())
    assert seen["address"].startswith("127.0.0.1:")
    assert all(command.startswith("ray::") for command in seen["commands"])
    assert "raylet" in seen["servers"]
    assert "dashboard" not in seen["servers"]
    assert seen["squares"] == [0, 1, 4, 9, 16, 25]
    assert [len(Path(str(number)).read_text().split()) for number in range(6)] == [1, 1, 1, 2, 1, 1]

    assert run(*TRAIN, "workers=1", "out=trained_here")[0] == run(*evaluate, "workers=1", "out=scored_here")[0] == 0
    assert torch.equal(weights(Path("trained_there")), weights(Path("trained_here")))
    there, here = ([list(row.values())[:10] for row in rows_of(f"scored_{at}/results.csv")] for at in ("there", "here"))
    assert there == here
    assert len(here) == 4


def test_an_address_where_nothing_answers_is_refused_at_once():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(LabError, match="no Ray cluster answers"):
            on_ray.RayExecutor(f"127.0.0.1:{unanswered.getsockname()[1]}")
    with pytest.raises(LabError, match="host:port"):
        on_ray.RayExecutor("nonsense")


def test_a_missing_token_is_reported_with_the_setting(monkeypatch):
    import ray

    monkeypatch.setattr(ray, "init", Mock(side_effect=ray.exceptions.AuthenticationError("no token was found")))
    with pytest.raises(LabError, match=r"executor\.address=auto: no token was found"):
        on_ray.RayExecutor("auto")._connect(1)


def test_the_default_needs_no_ray_and_asking_for_it_names_the_extra(monkeypatch):
    code = "import sys, flatland_rl_lab.cli.train, flatland_rl_lab.cli.evaluate; sys.exit('ray' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setattr(on_ray, "find_spec", lambda _: None)
    with pytest.raises(LabError, match=r"\[ray\]"):
        on_ray.RayExecutor()


@pytest.mark.parametrize(
    ("kind", "message"),
    [("GetTimeoutError", "gave no CPU to a worker"), ("RaySystemError", "RaySystemError.*the disk is full")],
)
def test_an_error_of_ray_is_reported_with_its_cause(monkeypatch, kind, message):
    import ray

    def fail(*_, **__):
        raise getattr(ray.exceptions, kind)("the disk is full")

    worker = mock_worker(started=False)
    monkeypatch.setattr(ray, "get", fail)
    with pytest.raises(LabError, match=message):
        worker.call(b"")


@pytest.mark.parametrize(
    "kind", ["ActorDiedError", "NodeDiedError", "ObjectReconstructionFailedError", "ObjectFetchTimedOutError"]
)
def test_a_job_is_run_again_if_its_worker_or_its_reply_is_lost(monkeypatch, kind):
    import ray

    class Lost(getattr(ray.exceptions, kind)):
        __init__, __str__ = Exception.__init__, Exception.__str__

    settled, answer = pickle.dumps((None, None)), pickle.dumps((7, None))
    monkeypatch.setattr(ray, "get", Mock(side_effect=[settled, Lost(), settled, answer]))
    monkeypatch.setattr(ray, "kill", Mock())
    with Workers(1, lambda: mock_worker(started=True)) as workers:
        assert workers.map([int]) == [7]
