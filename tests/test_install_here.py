"""What ``scripts/install_here.py`` asks of pip."""

import runpy
import sys
from importlib.metadata import version

from packaging.requirements import Requirement

from tests.test_docs import ROOT


def test_it_keeps_the_stack_and_installs_all_that_flatland_needs_but_its_numpy(monkeypatch):
    commands = []
    monkeypatch.setattr("subprocess.call", commands.append)
    monkeypatch.setattr(sys, "argv", ["install_here.py", "--quiet"])
    runpy.run_path(str(ROOT / "scripts" / "install_here.py"), run_name="__main__")
    assert all(command[:5] == [sys.executable, "-m", "pip", "install", "--quiet"] for command in commands)
    flatland, libraries, project = (command[5:] for command in commands)
    assert (flatland[0], Requirement(flatland[1]).name) == ("--no-deps", "flatland-rl")
    assert project == ["--no-deps", "--editable", str(ROOT.resolve())]
    assert {f"{name}=={version(name)}" for name in ("llvmlite", "numba", "numpy", "torch")} <= set(libraries)
    wanted = list(map(Requirement, libraries))
    assert {"hydra-core", "msgpack_numpy"} <= {each.name for each in wanted}
    assert "flatland-rl" not in {each.name for each in wanted}
    assert all("2.5.2" in each.specifier for each in wanted if each.name == "numpy" and "==" not in str(each))
