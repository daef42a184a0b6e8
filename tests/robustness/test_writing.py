"""A file is whole or not there, and a write that fails says which file it was."""

import ast
import errno
import os
import platform
import re
import signal
import stat
import time

import pytest

from flatland_rl_lab import load_policy, record_episode, save_replay
from flatland_rl_lab._io import files
from flatland_rl_lab._io.files import replacing, write_text
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.folder import save_settings
from flatland_rl_lab.evaluation.tables import write_csv
from tests.robustness.support import DEMONSTRATIONS, PLAN, ROOT, SCENARIO, checkpoint, finish, full_disk, start_python


def replay(path):
    save_replay(record_episode(load_policy("greedy"), SCENARIO), path)


WRITERS = {
    "last.pt": lambda path: checkpoint(width=512).save(path),
    "plan.json": PLAN.save,
    "shown.npz": DEMONSTRATIONS.save,
    "case.pkl": SCENARIO.save,
    "results.csv": lambda path: write_csv(path, ["case", "seed"], [["Level_0", 0]]),
    "evaluation.json": lambda path: save_settings(path.parent, {}),
    "versions.json": lambda path: run_folder.describe(path.parent, {}),
    "replay.html": replay,
    "replay.gif": replay,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_names_the_file_and_leaves_the_old_one(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for room in (1, len(before[path]) // 2):
        with pytest.raises((OSError, LabError), match=re.escape(str(path))) as failure, full_disk(room):
            WRITERS[name](path)
        assert os.strerror(errno.EFBIG) in str(failure.value)
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["missing/plan.json", "file/plan.json", "folder"])
def test_an_error_names_the_file_and_not_its_temporary(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=name) as failure:
        PLAN.save(tmp_path / name)
    assert (failure.value.filename, failure.value.filename2) == (str(tmp_path / name), None)


def test_an_error_about_another_file_keeps_its_name(tmp_path):
    with pytest.raises(FileNotFoundError, match="source"), replacing(tmp_path / "copy"):
        (tmp_path / "source").read_bytes()


def test_the_longest_possible_name_can_be_written(tmp_path):
    write_text(tmp_path / ("x" * 255), "whole")
    assert (tmp_path / ("x" * 255)).read_text() == "whole"


@pytest.mark.parametrize(("durable", "expected"), [(True, [("file", False), ("folder", True)]), (False, [])])
def test_a_product_is_flushed_before_it_gets_its_name_and_a_cache_is_not(tmp_path, monkeypatch, durable, expected):
    path, flushed = tmp_path / "results.csv", []

    def note(descriptor):
        flushed.append(("folder" if stat.S_ISDIR(os.fstat(descriptor).st_mode) else "file", path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    with replacing(path, durable=durable) as partial:
        partial.write_text("whole")
    assert flushed == expected


KILLED_WRITER = """
import os, pathlib, platform, sys
platform.node = lambda: sys.argv[1]
from flatland_rl_lab._io.files import replacing
with replacing(pathlib.Path("last.pt")) as partial:
    partial.write_text("half")
    print(partial, flush=True)
    os.kill(os.getpid(), 9)
"""


def test_the_next_writer_removes_what_a_killed_one_left_and_nothing_else(tmp_path):
    def left_by(host):
        return tmp_path / finish(start_python("-c", KILLED_WRITER, host, cwd=tmp_path), -signal.SIGKILL).strip()

    long_ago = (time.time() - 2 * files._ABANDONED_SECONDS,) * 2
    (own := tmp_path / ".partial-notes").touch()
    os.utime(own, long_ago)
    with replacing(tmp_path / "best.pt") as in_progress:
        in_progress.write_text("half")
        elsewhere, here = left_by("another machine"), left_by(platform.node())
        assert set(tmp_path.iterdir()) == {own, in_progress, elsewhere, here}
    files._remove_abandoned.cache_clear()  # as in a new process
    write_text(tmp_path / "last.pt", "whole")
    assert (here.exists(), elsewhere.exists()) == (False, True)

    os.utime(elsewhere, long_ago)
    files._remove_abandoned.cache_clear()
    write_text(tmp_path / "last.pt", "whole")
    assert sorted(path.name for path in tmp_path.iterdir()) == [own.name, "best.pt", "last.pt"]


def test_no_module_writes_a_file_in_another_way():
    writing = re.compile(r"\.write_(text|bytes)\(|open\((.*, )?'[wx]b?'|(torch|np)\.save\w*\(|(json|pickle)\.dump\(")
    for module in (ROOT / "flatland_rl_lab").rglob("*.py"):
        pending = [ast.parse(module.read_text(encoding="utf-8"))]
        while pending:
            node = pending.pop()
            if not (isinstance(node, ast.With) and any("replacing(" in ast.unparse(item) for item in node.items)):
                assert not (isinstance(node, ast.Call) and writing.search(ast.unparse(node))), (module, node.lineno)
                pending += ast.iter_child_nodes(node)
