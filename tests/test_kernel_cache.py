import shutil

import pytest

from flatland_rl_lab import kernel_cache


@pytest.mark.parametrize(
    ("edited", "caller", "stale"),
    [
        ("masks/timed.py", "envs/decisions.py", True),
        ("planning/heap.py", "envs/rounds.py", True),
        ("masks/cpr.py", "envs/accounts.py", True),
        ("masks/cpr.py", "sim/step.py", False),
    ],
)
def test_editing_a_callee_moves_its_callers_to_a_new_cache(tmp_path, monkeypatch, edited, caller, stale):
    package = shutil.copytree(kernel_cache._PACKAGE, tmp_path / "package")
    monkeypatch.setattr(kernel_cache, "_PACKAGE", package)
    fingerprint = kernel_cache.fingerprint.__wrapped__
    before = fingerprint(package / caller)
    (package / edited).write_text((package / edited).read_text(encoding="utf-8") + "# edited\n", encoding="utf-8")
    assert (fingerprint(package / caller) != before) == stale
