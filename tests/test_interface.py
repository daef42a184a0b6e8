"""The API reference against the code and the rest of the manual, and the shape of the package."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.metadata import version
from inspect import getdoc, isclass, isfunction
from pathlib import Path

import grimp
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from flatland_rl_lab._jit import is_tuned_for
from tests.test_docs import PAGES, ROOT, blocks

LISTED = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
WHOLLY_PUBLIC = ["", ".scenarios", ".envs.observations", ".agents.updates"]


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def unlisted(paths):
    listed = [find(path) for path in LISTED]
    return [path for path in paths if not any(find(path) is each for each in listed)]


@pytest.mark.parametrize("path", LISTED)
def test_each_listed_name_exists_and_is_explained(path):
    found = find(path)
    if isclass(found) or isfunction(found):
        assert getdoc(found)
        assert not getdoc(found).startswith(f"{found.__name__}("), "the docstring is a generated one"


@pytest.mark.parametrize("package", WHOLLY_PUBLIC)
def test_all_that_a_public_package_exports_is_listed(package):
    module = import_module(f"flatland_rl_lab{package}")
    assert not unlisted(f"{module.__name__}.{name}" for name in module.__all__)


def test_all_that_the_manual_and_the_examples_use_is_listed():
    sources = [block for page in PAGES for block in blocks(page, "python")]
    sources += [path.read_text(encoding="utf-8") for path in Path(ROOT, "examples").glob("*.py")]
    used = {f"flatland_rl_lab.{name}" for source in sources for name in re.findall(r"\blab\.(\w+)", source)}
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("flatland_rl_lab"):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert len(used) > 25
    assert not unlisted(used)


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("flatland_rl_lab", cache_dir=None)
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()
    assert len(graph.modules) > 200


def test_the_dependencies_rule_out_a_torch_that_can_run_a_files_code_and_admit_a_gpu_machines_own_stack():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    ranges = {each.name: each.specifier for each in map(Requirement, listed)}
    assert "2.9.1" not in ranges["torch"]
    assert version("numba") in ranges["numba"]
    assert all(each in ranges[name] for name, each in {"torch": "2.11.0", "numpy": "2.5.2", "numba": "0.67.0"}.items())


def test_the_private_parts_of_numba_are_used_in_the_pinned_version_alone(monkeypatch):
    (pinned,) = re.findall(r"^numba==(.+)", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.MULTILINE)
    major, minor, _ = Version(pinned).release
    monkeypatch.delenv("FLATLAND_LAB_PLAIN_NUMBA", raising=False)
    assert is_tuned_for(pinned)
    assert not any(map(is_tuned_for, [f"{major}.{minor - 1}.0", f"{major}.{minor + 1}.0", f"{major}.{minor}0.0"]))
    monkeypatch.setenv("FLATLAND_LAB_PLAIN_NUMBA", "1")
    assert not is_tuned_for(pinned)


def test_only_the_files_for_the_pinned_numba_import_its_private_parts():
    private = re.compile(r"\bnumba\.(core|_[a-z])|from numba import .*\bcore\b")
    files = (ROOT / "flatland_rl_lab").rglob("*.py")
    found = {path.name for path in files if private.search(path.read_text(encoding="utf-8"))}
    assert found == {"compiler.py", "results.py", "tuned.py"}
