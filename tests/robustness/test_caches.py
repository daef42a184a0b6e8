"""A cache that is damaged, stale, shared, full or read-only costs time and nothing else."""

import os
import platform
import shutil
import sys
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from flatland_rl_lab._io.files import cache_dir
from flatland_rl_lab._jit import kernel, kernel_cache
from flatland_rl_lab.api.rehearsals import REHEARSALS
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.scenarios.generators import network_cache as map_cache
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint
from flatland_rl_lab.teacher.teacher import Teacher
from tests.maps import SMALL_POOL
from tests.robustness.support import ROOT, SCENARIO, finish, full_disk, start_python

CALLEE = "from flatland_rl_lab._jit import inner\n\n@inner\ndef base():\n    return 1\n"
CALLER = """
from flatland_rl_lab import _jit
from callee import base

@_jit.kernel
def total():
    return base() + 10
"""
USE_KERNEL = "import caller; print(caller.total())"
SUITES = ["single/small/single_0", "flatland3/Test_0/Level_0"]


def cached_files(cache):
    """A lock is an empty file that holds no result."""
    return [path for path in cache.rglob("*") if path.is_file() and path.parent.name != "locks"]


@pytest.fixture
def call_kernel(cache, tmp_path, monkeypatch):
    """Call a tiny kernel as a new process would. Gives its result, and whether it came from the cache."""
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call():
        kernel_cache.fingerprint.cache_clear()
        total = import_module("caller").total
        result = total(), bool(total.stats.cache_hits)
        del sys.modules["caller"], sys.modules["callee"]
        return result

    return call


def flip_a_bit(content):
    return content[:100] + bytes([content[100] ^ 1]) + content[101:]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-1], flip_a_bit])
def test_a_damaged_kernel_is_compiled_again(call_kernel, cache, damage):
    assert call_kernel() == (11, False)
    for path in cached_files(cache):
        path.write_bytes(damage(path.read_bytes()))
    assert [call_kernel(), call_kernel()] == [(11, False), (11, True)]


def test_a_kernel_follows_edits_to_itself_and_to_its_callee(call_kernel, tmp_path):
    assert [call_kernel(), call_kernel()] == [(11, False), (11, True)]
    (tmp_path / "caller.py").write_text(CALLER.replace("10", "20"))
    assert call_kernel() == (21, False)
    (tmp_path / "callee.py").write_text(CALLEE.replace("1", "2"))
    assert call_kernel() == (22, False)


def test_closures_and_functions_with_no_file_are_not_mistaken_for_each_other(cache):
    def constant(value):
        return kernel(lambda: value)

    assert [constant(1)(), constant(2)()] == [1, 2]
    assert [kernel(eval(f"lambda: {value}"))() for value in (1, 2)] == [1, 2]


def test_kernels_that_nobody_has_used_for_a_month_are_removed(call_kernel, cache):
    (cache / "kernels").mkdir(parents=True)
    for name in ("recent", "unused"):
        (cache / "kernels" / name).touch()
    os.utime(cache / "kernels" / "unused", (0, 0))
    call_kernel()
    assert {"recent", "unused"} & {path.name for path in cached_files(cache)} == {"recent"}


def test_two_processes_fill_one_cache_at_once_and_a_third_is_quiet(call_kernel, cache, tmp_path):
    together = f"""
import os, pathlib, time, caller
from flatland_rl_lab.scenarios import load_cases
import flatland_rl_lab.scenarios.generators.sparse
pathlib.Path(f"ready-{{os.getpid()}}").touch()
while len(list(pathlib.Path().glob("ready-*"))) < 2:
    time.sleep(0.01)
print(caller.total(), load_cases({SUITES[0]!r})[0].trains)
"""
    printed = [finish(each) for each in [start_python("-c", together, cwd=tmp_path) for _ in range(2)]]
    assert any(f"Later runs reuse the result in {cache / 'kernels'}" in each for each in printed)
    assert all(each.endswith(f"11 {load_cases(SUITES[0])[0].trains}\n") for each in printed)
    assert len(cached_files(cache)) == 2
    assert finish(start_python("-c", USE_KERNEL, cwd=tmp_path)) == "11\n"


def facts(cases):
    return [(case.grid.tolist(), case.trains, case.max_steps) for case in load_cases(cases)]


@pytest.mark.usefixtures("capsys")  # which keeps the progress bar off the disk
def test_kernels_and_maps_are_made_on_a_full_disk(call_kernel, cache):
    with full_disk():
        made = call_kernel(), [facts(suite) for suite in SUITES]
    assert cached_files(cache) == []
    assert made == (call_kernel(), [facts(suite) for suite in SUITES])


def test_kernels_and_maps_are_made_where_no_folder_can_be(call_kernel, cache, monkeypatch):
    cache.touch()
    monkeypatch.setattr("tempfile.tempdir", str(cache))
    assert [call_kernel(), call_kernel()] == [(11, False), (11, False)]
    assert len(load_cases(SUITES[0])) == 1


@pytest.mark.usefixtures("capsys")  # which keeps the progress bar off the disk
def test_demonstrations_are_made_on_a_full_disk():
    teacher = Teacher(episodes=1, iterations=1, seed=31_415)
    with full_disk():
        assert len(teacher.demonstrations(Setup.of("cpr"), replace(SMALL_POOL, networks=1)).decisions)


@pytest.mark.parametrize("suite", SUITES)
def test_a_map_is_rebuilt_if_its_file_is_damaged_or_from_another_version(cache, monkeypatch, suite):
    expected = facts(suite)
    (path,) = cached_files(cache)
    whole = path.read_bytes()
    for damage in (lambda: path.write_bytes(flip_a_bit(whole)), lambda: np.savez(path, grid=np.zeros((2, 2)))):
        damage()
        assert facts(suite) == expected
        assert path.read_bytes() == whole

    monkeypatch.delattr(Blueprint, "generate")
    monkeypatch.delattr("flatland_rl_lab.scenarios.generators.level_generator.lay_track")
    assert facts(suite) == expected
    monkeypatch.setattr(map_cache, "_flatland_version", lambda: "another")
    with pytest.raises((AttributeError, NameError), match=r"generate|lay_track"):
        facts(suite)


def test_in_place_of_a_read_only_cache_all_runs_share_one_temporary_folder(call_kernel, cache, tmp_path):
    cache.mkdir(mode=0o555)
    first, second = (finish(start_python("-c", USE_KERNEL, cwd=tmp_path, obeying_permissions=True)) for _ in range(2))
    (spare,) = (tmp_path / "temporary").iterdir()
    assert f"result in {spare}" in first
    assert (second, cached_files(cache)) == ("11\n", [])


@pytest.fixture
def compile_kernel(call_kernel, run, monkeypatch):
    """Run ``flatland-lab compile`` with the tiny kernel and one map as all that there is to prepare."""
    rehearsals = [lambda: import_module("caller").total(), lambda: load_cases(SUITES[0])]
    monkeypatch.setitem(REHEARSALS, "environments", rehearsals)
    return lambda *settings: run("compile", "what=environments", *settings)


def test_portable_code_and_maps_serve_another_processor_from_a_read_only_cache(compile_kernel, cache, tmp_path):
    status, printed = compile_kernel("portable=true")
    assert (status, printed.splitlines()[-1]) == (0, f"Cache: {cache}")
    assert "NUMBA_CPU_NAME" not in os.environ
    for path in (cache, *cache.rglob("*")):
        path.chmod(0o555)
    script = f"from flatland_rl_lab import load_cases; load_cases({SUITES[0]!r}); {USE_KERNEL}"
    other = {"x86_64": "nehalem"}.get(platform.machine(), "generic")
    later = start_python(
        "-c", script, cwd=tmp_path, obeying_permissions=True, NUMBA_CPU_NAME=other, NUMBA_CPU_FEATURES=""
    )
    assert finish(later) == "11\n"
    assert cached_files(tmp_path / "temporary") == []


def compile_portably(folder):
    finish(start_python("-c", USE_KERNEL, cwd=folder, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=""))


def test_compiling_for_this_processor_adds_to_portable_code_and_is_preferred(compile_kernel, call_kernel, cache):
    compile_portably(cache.parent)
    assert call_kernel() == (11, True)
    compile_kernel()
    (portable,), (native,) = cached_files(cache / "portable"), cached_files(cache / "kernels")
    for path in portable, native:
        os.utime(path, (0, 0))
    assert call_kernel() == (11, True)
    assert portable.stat().st_mtime == 0 < native.stat().st_mtime  # a file is touched when it is used


def test_a_native_kernel_never_runs_as_portable_code(call_kernel, cache, tmp_path):
    (tmp_path / "caller.py").write_text(CALLER.replace("_jit.kernel", "_jit.native_kernel"))
    compile_portably(tmp_path)
    assert len(cached_files(cache / "portable")) == 1
    assert call_kernel() == (11, False)


def test_compile_refuses_a_cache_that_it_cannot_fill(compile_kernel, cache):
    cache.touch()
    status, printed = compile_kernel()
    assert status == 1
    assert f"cannot write to the cache {cache}" in printed


@pytest.mark.parametrize("taken_by", ["an open folder", "a link"])
def test_a_temporary_cache_that_others_could_write_is_not_used(cache, tmp_path, taken_by):
    cache.touch()
    usual = cache_dir("kernels").parent
    if taken_by == "a link":
        usual.symlink_to(usual.rename(tmp_path / "theirs"))
    else:
        usual.chmod(0o777)
    assert cache_dir("kernels").parent == cache_dir("networks").parent != usual


def test_a_read_only_install_evaluates(tmp_path):
    package = tmp_path / "site" / "flatland_rl_lab"
    for source, target in ("flatland_rl_lab", ""), ("conf", "conf"), ("checkpoints", "checkpoints"):
        shutil.copytree(ROOT / source, package / target, dirs_exist_ok=True)
    for path in (package, *package.rglob("*")):
        path.chmod(0o555)
    SCENARIO.save(tmp_path / "case.pkl")
    script = f"""
import os
from flatland_rl_lab import cli
assert cli.__path__ == [{str(package / "cli")!r}] and not os.access(cli.__path__[0], os.W_OK)
cli.main()
"""
    settings = "evaluate", "policy=greedy", "cases=case.pkl", "workers=1", "replays=all", "out=out"
    finish(start_python("-c", script, *settings, cwd=tmp_path, obeying_permissions=True, PYTHONPATH=package.parent))
    assert (tmp_path / "out" / "report.html").exists()
