"""The files of a submission, in the shape of the contest's starter kit."""

import ast
import sys
from collections.abc import Iterator, Sequence
from importlib.metadata import packages_distributions, requires, version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from packaging.requirements import Requirement
from packaging.version import Version

from flatland_rl_lab.workers.transfer import Files, own_modules

PRODUCTS = ("Dockerfile", "README.md", "submission")
_PACKAGE = Path(__file__).parents[1]
_NOT_FOR_PLAYING = ("checkpoints", "cli", "conf", "export", "scoreboard", "scoring")
_LIBRARIES_NOT_FOR_PLAYING = ("hydra-core", "rliable", "sb3-contrib", "stable-baselines3", "tensorboard")
_LAST_NUMPY_1 = "1.26.4"
_TEMPLATES = Environment(
    loader=PackageLoader("flatland_rl_lab.export"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["repr"] = repr
_FROM_TEMPLATES = (
    "Dockerfile",
    "README.md",
    "submission/__init__.py",
    "submission/compile_ahead.py",
    "submission/my_observation_builder.py",
    "submission/my_policy.py",
)


def submission_files(
    name: str, options: dict[str, Any], checkpoint: Path | None, plugins: Sequence[str], label: str = ""
) -> Files:
    """For ``load_policy(name, checkpoint=checkpoint, **options)``, once the ``plugins`` have been imported.

    ``label`` is what its README calls the policy.
    """
    own = {path: source for files in own_modules().values() for path, source in files.items()} if plugins else {}
    facts = {"name": name, "options": options, "has_checkpoint": checkpoint is not None, "plugins": list(plugins)}
    facts |= {"python": f"{sys.version_info.major}.{sys.version_info.minor}", "flatland": version("flatland-rl")}
    facts |= {"label": label or name, "torch": _version_of("torch")}
    files = {
        each: _TEMPLATES.get_template(f"{Path(each).name}.jinja").render(facts).encode() for each in _FROM_TEMPLATES
    }
    files["submission/requirements.txt"] = "".join(_requirements(own, needs_torch=checkpoint is not None)).encode()
    files |= {} if checkpoint is None else {"submission/checkpoint.pt": checkpoint.read_bytes()}
    return files | {f"submission/vendor/{path}": source for path, source in (_this_package() | own).items()}


def _this_package() -> Files:
    paths = [path.relative_to(_PACKAGE) for path in _PACKAGE.rglob("*") if path.is_file()]
    kept = [path for path in paths if path.parts[0] not in _NOT_FOR_PLAYING and "__pycache__" not in path.parts]
    return {f"{_PACKAGE.name}/{path.as_posix()}": (_PACKAGE / path).read_bytes() for path in kept}


def _requirements(own: Files, *, needs_torch: bool) -> list[str]:
    """This package's, and the libraries that the user's modules import, each in the version that is installed here."""
    ours = {each.name for each in map(Requirement, requires("flatland-rl-lab") or ()) if each.marker is None}
    names = ours.difference(_LIBRARIES_NOT_FOR_PLAYING, () if needs_torch else ["torch"])
    providers = packages_distributions() if own else {}
    names |= {name.lower() for module in _imported_by(own) for name in providers.get(module, ())}
    return [f"{name}=={_version_of(name)}\n" for name in sorted(names - {"flatland-rl-lab"})]


def _version_of(name: str) -> str:
    """Beside flatland-rl pip refuses NumPy 2, which a GPU machine's own stack may have."""
    installed = Version(version(name))
    return _LAST_NUMPY_1 if name == "numpy" and installed.major > 1 else installed.public


def _imported_by(own: Files) -> Iterator[str]:
    """The top-level modules, but for those that are among the files."""
    at_hand = {Path(path).parts[0].removesuffix(".py") for path in own}
    for node in (node for source in own.values() for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [str(node.module)]
            yield from {module.partition(".")[0] for module in modules} - at_hand
