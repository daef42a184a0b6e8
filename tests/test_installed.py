"""The package as a user gets it: installed outside the checkout, and run from another folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import FEWER_LESSONS

ROOT = Path(__file__).parents[1]


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """A git repository of the working tree as it is now."""
    copy = tmp_path / "repository"
    for name in ("flatland_rl_lab", "conf", "checkpoints", "scoreboard"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    run("git", "init", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-m", "All", cwd=copy)
    return copy


def test_a_wheel_built_from_a_git_url_trains_and_evaluates_from_any_folder(repository, tmp_path, case_folder):
    pip, site, elsewhere = (sys.executable, "-m", "pip"), tmp_path / "site", tmp_path / "elsewhere"
    run(*pip, "wheel", "--no-deps", "--wheel-dir", "wheels", f"git+{repository.as_uri()}", cwd=tmp_path)
    run(*pip, "install", "--no-deps", "--target", site, *(tmp_path / "wheels").iterdir(), cwd=tmp_path)
    shipped = {
        path.relative_to(site / "flatland_rl_lab") for path in site.rglob("*") if "flatland_rl_lab" in path.parts
    }
    for folder in "flatland_rl_lab", "conf", "checkpoints", "scoreboard":
        installed_as = folder.removeprefix("flatland_rl_lab")
        assert {
            installed_as / path.relative_to(repository / folder) for path in (repository / folder).rglob("*")
        } <= shipped

    elsewhere.mkdir()
    where = "import flatland_rl_lab.conf as conf; print(conf.__file__)"
    assert str(site) in run(sys.executable, "-c", where, cwd=elsewhere, PYTHONPATH=str(site))
    for arguments, expected in [
        (["--help"], "evaluate"),
        (["train", "experiment=smoke", "agent.decisions=6000", *FEWER_LESSONS], "Evaluate it"),
        (["evaluate", f"cases={case_folder}", "workers=1"], "policy=dqn"),
    ]:
        assert expected in run(site / "bin" / "flatland-lab", *arguments, cwd=elsewhere, PYTHONPATH=str(site))
