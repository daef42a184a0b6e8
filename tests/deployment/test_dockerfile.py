"""An exported Dockerfile's steps, followed in a new virtual environment in place of an image."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_export import arrived, runner_options


def follow(dockerfile, app, environment):
    """Returns the environment that the image would have."""
    for step, _, rest in (line.partition(" ") for line in dockerfile.read_text().splitlines()):
        if step == "COPY":
            source, target = rest.split()
            (app / target).mkdir(parents=True, exist_ok=True)
            if (dockerfile.parent / source).is_dir():
                shutil.copytree(dockerfile.parent / source, app / target, dirs_exist_ok=True)
            else:
                shutil.copy(dockerfile.parent / source, app / target)
        elif step == "ENV":
            name, _, value = shlex.split(rest)[0].partition("=")
            environment = environment | {name: value.replace("/app", str(app))}
        elif step == "RUN" and ("apt-get" in rest or "--index-url" in rest):
            continue  # these would change this machine, or need more than PyPI; the next step installs a torch anyway
        elif step == "RUN":
            subprocess.run(rest, shell=True, cwd=app, env=environment, check=True)
        else:
            assert step in ("FROM", "WORKDIR", "#", "")
    return environment


@pytest.mark.parametrize("what", ["task=interlocked", "policy=planner"])
def test_it_plays_the_sample_of_the_contest_with_no_compiling(what, run, cases, tmp_path):
    assert run("export", what, "out=exported")[0] == 0
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    app, environment = tmp_path / "app", {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment["PATH"] = os.pathsep.join([str(tmp_path / "venv" / "bin"), os.defpath])
    environment = follow(Path("exported/Dockerfile"), app, environment)

    compiled = set((app / "cache").rglob("*"))
    options = runner_options(tmp_path / "episode", cases / "ecml2026" / "sample.pkl")
    command = ["flatland-trajectory-generate-from-policy", *options]
    played = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert played.returncode == 0, played.stderr
    assert "compiling" not in played.stderr.lower()
    assert set((app / "cache").rglob("*")) == compiled
    assert arrived(tmp_path / "episode") == 1
    ours = subprocess.run(["python", "-c", "import flatland_rl_lab"], env=environment, capture_output=True, check=False)
    assert ours.returncode != 0
