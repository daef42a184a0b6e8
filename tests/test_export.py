"""``flatland-lab export``. tests/deployment follows its Dockerfile."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.export import submission
from flatland_rl_lab.workers.transfer import write_files
from tests.api.conftest import TINY
from tests.forking import run_python
from tests.maps import SMALL_POOL

CLASSES = ["--policy", "submission.my_policy.MyPolicy"]
CLASSES += ["--obs-builder", "submission.my_observation_builder.MyObservationBuilder"]
RUNNER = """
import sys
from flatland.trajectories.policy_runner import generate_trajectory_from_policy

for left_out in "hydra", "omegaconf", "rliable", "tensorboard", "stable_baselines3":
    sys.modules[left_out] = None
generate_trajectory_from_policy(sys.argv[1:], standalone_mode=False)
print(sys.modules["flatland_rl_lab"].__file__)
"""
OWN_MODULE = """
import scipy
from torch import nn


class Net(nn.Linear):
    def __init__(self, observation_space, action_space):
        super().__init__(observation_space.shape[0], action_space.n)
"""


def runner_options(folder, case):
    folder.mkdir()
    return ["--data-dir", str(folder), "--env-path", str(case), "--snapshot-interval", "0"]


def arrived(folder):
    return pd.read_csv(next(folder.rglob("*arrived.tsv")), sep="\t")["success_rate"].item()


def play(exported, tmp_path):
    """With Flatland's own runner, from the exported code alone. Returns the share of trains that arrived."""
    SMALL_POOL.on_network(0, np.random.default_rng(0)).save(tmp_path / "case.pkl")
    (exported / "runner.py").write_text(RUNNER)
    options = runner_options(tmp_path / "episode", tmp_path / "case.pkl")
    assert str(exported / "submission" / "vendor") in run_python("runner.py", *options, *CLASSES, cwd=exported)
    return arrived(tmp_path / "episode")


@pytest.mark.parametrize(("what", "needs_torch"), [("task=interlocked", True), ("policy=planner", False)])
def test_flatlands_runner_plays_it_wherever_it_is_moved(run, tmp_path, what, needs_torch):
    assert run("export", what, "out=exported")[0] == 0
    moved = Path(shutil.move("exported", tmp_path / "moved"))
    assert play(moved, tmp_path) == 1
    requirements = dict(line.split("==") for line in (moved / "submission" / "requirements.txt").read_text().split())
    assert requirements["flatland-rl"].startswith("4.3")
    assert ("torch" in requirements) == needs_torch


def test_an_export_made_under_numpy_2_asks_for_the_numpy_that_flatland_accepts(monkeypatch):
    monkeypatch.setattr(submission, "version", lambda _: "2.5.2")
    files = submission.submission_files("greedy", {}, None, [])
    assert {"numpy==1.26.4", "pandas==2.5.2"} <= set(files["submission/requirements.txt"].decode().split())


@pytest.mark.parametrize("network", ["recurrent", "transformer"])
def test_a_network_with_a_memory_or_tokens_plays_as_it_does_here(run, tmp_path, network):
    checkpoint = Path(__file__).parent / "released" / "tokens_1" / network / "best.pt"
    assert run("export", f"checkpoint={checkpoint}", "out=exported")[0] == 0
    exported = play(tmp_path / "exported", tmp_path)
    here = lab.evaluate(checkpoint, cases=tmp_path / "case.pkl", baselines=[], workers=1)
    assert exported == pytest.approx(here["arrived"].item() / here["trains"].item())
    assert exported > 0


def test_an_own_network_goes_along_with_the_libraries_that_it_imports(tmp_path):
    scripts, home = Path(__file__).parents[1] / "scripts", tmp_path / "home"
    home.mkdir()
    (home / "own_module.py").write_text(OWN_MODULE)
    tiny = [f"{key}={value}" for key, value in TINY.items() if not key.startswith("teacher")]
    run_python(
        scripts / "train.py", *tiny, "task=interlocked", "agent.network.name=own_module.Net", "out=run", cwd=home
    )
    settings = "checkpoint=run", f"out={tmp_path / 'exported'}"
    assert "plugins=" in run_python(scripts / "export.py", *settings, cwd=home, status=1)
    run_python(scripts / "export.py", *settings, "plugins=[own_module]", cwd=home)
    shutil.rmtree(home)
    play(tmp_path / "exported", tmp_path)
    assert "scipy==" in (tmp_path / "exported" / "submission" / "requirements.txt").read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["policy=fastest"], "policy must be one of"),
        (["checkpoint=nowhere"], "nowhere"),
        (["policy=greedy", "time_limit=3"], "time_limit"),
        (["task=none"], "task"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(run, settings, message):
    status, printed = run("export", *settings, "out=exported")
    assert status == 1
    assert message in printed
    assert not Path("exported").exists()


def test_an_earlier_export_is_not_overwritten(run):
    assert run("export", "policy=greedy", "out=exported")[0] == 0
    before = Path("exported/submission/my_policy.py").read_text()
    assert run("export", "policy=random", "out=exported")[0] == 1
    assert Path("exported/submission/my_policy.py").read_text() == before


def test_an_export_that_fails_or_was_killed_leaves_no_submission_and_can_be_made_again(run, monkeypatch):
    def fill_the_disk(folder, files):
        write_files(folder, dict(list(files.items())[:5]))
        raise OSError(28, "No space left on device", str(folder))

    with monkeypatch.context() as patch:
        patch.setattr("flatland_rl_lab.cli.export.write_files", fill_the_disk)
        assert "No space left" in run("export", "policy=greedy", "out=exported")[1]
    assert not list(Path("exported").glob("[!.]*"))
    write_files(Path("exported"), {".unfinished/Dockerfile": b"", "submission/stale.py": b""})
    assert run("export", "policy=greedy", "out=exported")[0] == 0
    assert sorted(path.name for path in Path("exported").glob("[!.]*")) == sorted(submission.PRODUCTS)
    assert not Path("exported/submission/stale.py").exists()
    assert "already holds" in run("export", "policy=greedy", "out=exported")[1]


def test_its_files_name_the_learner_and_ask_for_torch_without_cuda(run):
    checkpoint = Path(__file__).parent / "released" / "tokens_1" / "recurrent"
    assert run("export", f"checkpoint={checkpoint}", "out=exported")[0] == 0
    assert "The policy `ippo`" in Path("exported/README.md").read_text()
    steps = Path("exported/Dockerfile").read_text()
    assert steps.index("ffmpeg") < steps.index("/whl/cpu torch==2.") < steps.index("--requirement")
