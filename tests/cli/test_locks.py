"""One run to a folder."""

import errno
import subprocess
import sys

import pytest

from flatland_rl_lab.api.runner import locks
from flatland_rl_lab.api.runner.folders import output_folder, resumed_folder
from flatland_rl_lab.errors import LabError

HOLDER = """
import sys
from flatland_rl_lab.api.runner.folders import output_folder
output_folder(sys.argv[1], "run")
print("held", flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def _release():
    with locks.releasing_locks():
        yield


def test_a_folder_is_refused_while_its_run_lives_and_free_once_it_is_killed(run, case_folder, tmp_path):
    folder = tmp_path / "out"
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline().strip() == b"held"
        status, printed = run("solve", "solver=prioritized", f"cases={case_folder}", "out=out")
        assert (status, printed.count("\n")) == (1, 0)
        assert "still going" in printed
        with pytest.raises(LabError, match="still going"):
            resumed_folder(str(folder))
        other.kill()
    assert resumed_folder(str(folder)) == folder


def test_a_command_lets_go_of_its_folder_when_it_ends(run, case_folder):
    assert run("solve", "solver=prioritized", f"cases={case_folder}", "workers=1", "out=out")[0] == 0
    assert resumed_folder("out").name == "out"


def test_runs_started_in_the_same_second_hold_folders_of_their_own(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    folders = {output_folder(None, "run") for _ in range(3)}
    assert len(folders) == 3
    assert not any(locks.try_lock(folder) for folder in folders)


def test_a_file_system_without_locks_is_no_obstacle(monkeypatch, tmp_path):
    def refuse(_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(locks, "_lock", refuse)
    assert output_folder(str(tmp_path), "run") == tmp_path
