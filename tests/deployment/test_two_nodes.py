"""Training and scoring on a Ray cluster whose two nodes share no files, beside the same on one machine."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import torch

from flatland_rl_lab._io.files import main_cache
from tests.forking import run_python
from tests.workers.test_ray import ISOLATED, ROOT, can_isolate

OWN_MODULE = """
import os

from torch import nn

USES = os.open(os.environ.get("USES", os.devnull), os.O_WRONLY | os.O_APPEND | os.O_CREAT)


class Net(nn.Module):
    def __init__(self, observation_space, action_space):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(observation_space.shape[0], 32), nn.ReLU(), nn.Linear(32, action_space.n))

    def forward(self, observations):
        os.write(USES, b".")
        return self.layers(observations)
"""
TRAIN = ["train", "task=interlocked", "experiment=smoke", "agent.decisions=60000", "agent.network.name=own_module.Net"]
SCORE = ["score", "runs=whole", "plugins=[own_module]", "baselines=[]"]
ENDS_WITH_ITS_CHILDREN = ["unshare", "--pid", "--mount-proc", "--kill-child"]


@pytest.fixture
def folder():
    """With a short path, since Ray puts its sockets there. Compiled code and maps are copied in, to save time."""
    with tempfile.TemporaryDirectory() as name:
        for node in Path(name, "head"), Path(name, "other"):
            (node / "work").mkdir(parents=True)
            (node / "tmp").mkdir()
            if main_cache().exists():
                shutil.copytree(main_cache(), node / "cache")
        yield Path(name)


@pytest.mark.skipif(not can_isolate(), reason="needs unshare and ip, to keep the cluster off the network")
def test_two_nodes_give_the_weights_and_the_scores_of_one_machine_also_if_a_node_is_killed(folder):
    work = folder / "head" / "work"
    (work / "own_module.py").write_text(OWN_MODULE)
    jobs = [([*TRAIN, "out=whole"], None), ([*TRAIN, "out=killed"], 1000)]
    jobs += [([*SCORE, "out=score_whole"], None), ([*SCORE, "out=score_killed"], 5000)]
    script = [sys.executable, Path(__file__).with_name("two_nodes.py"), folder, json.dumps(jobs)]
    subprocess.run([*ISOLATED, *ENDS_WITH_ITS_CHILDREN, *script], check=True, timeout=1800)

    trained, trained_killed, scored, scored_killed = json.loads((folder / "seen.json").read_text())
    for (in_all, _), (until_killed, after_the_kill) in (trained, trained_killed), (scored, scored_killed):
        assert 0 < until_killed < in_all
        assert after_the_kill > 0
    assert not any((folder / "other" / "work").iterdir())

    run_python(ROOT / "scripts" / "train.py", *TRAIN[1:], "workers=1", "out=local", cwd=work)
    run_python(ROOT / "scripts" / "score.py", *SCORE[1:], "workers=1", "out=score_local", cwd=work)
    for name in "whole", "killed":
        here, there = (torch.load(work / run / "best.pt")["weights"] for run in ("local", name))
        torch.testing.assert_close(there, here, rtol=0, atol=0)
        for file in "episodes.csv", "scores.csv":
            assert (work / f"score_{name}" / file).read_text() == (work / "score_local" / file).read_text()
