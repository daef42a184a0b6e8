import shutil

import pytest

from flatland_rl_lab._jit import kernel_cache
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.teacher import teacher
from tests.maps import SMALL_POOL


@pytest.mark.parametrize(
    ("edited", "caller", "stale"),
    [
        ("masks/timed.py", "envs/core/decisions.py", True),
        ("planning/heap.py", "envs/core/rounds.py", True),
        ("masks/cpr.py", "envs/core/accounts.py", True),
        ("masks/cpr.py", "sim/step.py", False),
        ("_jit/compiler.py", "sim/step.py", True),
        ("_jit/plain.py", "sim/step.py", True),
    ],
)
def test_editing_a_callee_moves_its_callers_to_a_new_cache(tmp_path, monkeypatch, edited, caller, stale):
    package = shutil.copytree(kernel_cache._PACKAGE, tmp_path / "package")
    monkeypatch.setattr(kernel_cache, "_PACKAGE", package)
    fingerprint = kernel_cache.fingerprint.__wrapped__
    before = fingerprint(package / caller)
    (package / edited).write_text((package / edited).read_text(encoding="utf-8") + "# edited\n", encoding="utf-8")
    assert (fingerprint(package / caller) != before) == stale


@pytest.mark.parametrize(
    "edited", ["scenarios/generators/rail_network.py", "scenarios/generators/flatland3_timetables.py"]
)
def test_editing_plain_python_makes_the_demonstrations_anew(tmp_path, monkeypatch, edited):
    package = shutil.copytree(kernel_cache._PACKAGE, tmp_path / "package")
    monkeypatch.setattr(kernel_cache, "_PACKAGE", package)
    monkeypatch.setattr(teacher, "source_fingerprint", kernel_cache.source_fingerprint.__wrapped__)
    monkeypatch.setattr(teacher, "cache_dir", lambda _: tmp_path)
    for files in (1, 2):
        teacher.Teacher(episodes=1, max_trains=3).demonstrations(Setup(), SMALL_POOL)
        assert len(list(tmp_path.glob("*.npz"))) == files
        (package / edited).write_text("# edited\n", encoding="utf-8")
