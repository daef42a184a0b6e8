"""Install this project into the running Python's environment, and keep the torch, NumPy and Numba that it has.

flatland-rl declares that it needs NumPy 1 and runs on NumPy 2, so a plain ``pip install`` would replace NumPy.
Any arguments are passed on to pip.
"""

import re
import subprocess
import sys
import tomllib
from importlib import invalidate_caches
from importlib.metadata import distributions, requires, version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KEPT = ("llvmlite", "numba", "numpy", "torch")


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    ours = {name_of(requirement): requirement for requirement in project["dependencies"]}
    kept = [f"{name}=={version(name)}" for name in KEPT if any(distributions(name=name))]
    install("--no-deps", ours.pop("flatland-rl"))
    invalidate_caches()
    flatlands = [each for each in requires("flatland-rl") or () if name_of(each) != "numpy" and "extra ==" not in each]
    install(*kept, *ours.values(), *flatlands)
    install("--no-deps", "--editable", str(ROOT))
    print("Kept:", ", ".join(kept) or "nothing")


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower()


def install(*arguments: str) -> None:
    if status := subprocess.call([sys.executable, "-m", "pip", "install", *sys.argv[1:], *arguments]):
        sys.exit(status)


if __name__ == "__main__":
    main()
