"""Users' own parts: found by import path when a person names them, and never imported on a file's say-so."""

import sys
from abc import ABC
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from inspect import isclass, isfunction
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, TypeVar, cast

from flatland_rl_lab._plugins.fingerprints import differ, fingerprint, is_users
from flatland_rl_lab.errors import LabError, check_choice, note_once

T = TypeVar("T")

imported: list[str] = []
"""The modules imported through `import_plugin`. Worker processes import them too."""
known: dict[str, Any] = {}
"""The classes and functions that have been handed over in Python, by name. Some cannot be imported."""
_pinned: ContextVar[dict[str, Any]] = ContextVar("pinned")
"""Within `pinning`, what names stand for, whatever has been defined under them since."""
_fingerprints: dict[Any, str] = {}
"""Of each class and function that a run has used or loaded. A notebook can define many under one name."""


class Part(ABC):
    """A mask, observation, reward, loss, solver or agent. Subclasses are dataclasses; their fields are the settings."""

    name: ClassVar[str]
    """Its name in configs and checkpoints. By default its import path."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = f"{cls.__module__}.{cls.__qualname__}"


def as_part(setting: str, part: T | str, built_in: Mapping[str, type[T]], base: type) -> T:
    """An instance of ``base`` as it is, or the built-in part of that name with its default settings."""
    if isinstance(part, base):
        return cast(T, part)
    check_choice(setting, part, built_in)
    return built_in[str(part)]()


def import_plugin(setting: str, module: str) -> ModuleType:
    """Import a module, looking in the working folder first, as ``python -m`` does."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.insert(0, folder)
    try:
        loaded = import_module(module)
    except Exception as error:  # whatever the module raises while it loads
        raise LabError(f"{setting}: cannot import {module} ({type(error).__name__}: {error})") from error
    if module not in imported:
        imported.append(module)
    return loaded


def register(given: Any) -> str:
    """Make a class or a function known by its name, which is returned."""
    name = _name_of(given)
    known[name] = _pinned.get({})[name] = given
    return name


@contextmanager
def pinning(meanings: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Within the block, these names, and those that are registered in it, stand for just these objects."""
    token = _pinned.set({**_pinned.get({}), **(meanings or {})})
    try:
        yield
    finally:
        _pinned.reset(token)


def fingerprints_of(names: Iterable[object]) -> dict[str, str]:
    """For a run to save: the fingerprint of each user's class or function among these names."""
    found = {name: _at_hand(name) for name in names if isinstance(name, str)}
    own = {name: each for name, each in found.items() if (isclass(each) or isfunction(each)) and is_users(each)}
    return {name: _fingerprints.setdefault(each, fingerprint(each)) for name, each in own.items()}


@contextmanager
def as_saved(saved: Mapping[str, str], source: object, *, keep_pins: bool = False) -> Iterator[None]:
    """Within the block, each name stands for the code with the ``saved`` fingerprint, if this process has seen that.

    Otherwise it stands for what it does now, with a warning that names the ``source``.
    """
    kept = {_name_of(each): each for each, mark in _fingerprints.items() if saved.get(_name_of(each)) == mark}
    with pinning(kept | (_pinned.get({}) if keep_pins else {})):
        for name, mark in fingerprints_of(saved).items():
            if differ(mark, saved[name]):
                note_once(f"{source}: the code of {name} has changed since it was trained, so results may differ")
        yield


def _name_of(given: Any) -> str:
    return given.name if isclass(given) and issubclass(given, Part) else f"{given.__module__}.{given.__qualname__}"


def import_named(setting: str, name: object) -> None:
    """Import what a person has named by its import path, unless it is at hand."""
    if isinstance(name, str) and "." in name and name not in known and not name.startswith("torch.optim."):
        import_object(setting, name)


def import_object(setting: str, path: str) -> Any:
    """The object at ``module.Name``."""
    module, _, name = path.rpartition(".")
    if not (module and hasattr(loaded := import_plugin(setting, module), name)):
        raise LabError(f"{setting}: {path} is not the import path of anything, such as my_module.MyClass")
    return getattr(loaded, name)


def find_class(setting: str, name: object, built_in: Mapping[str, type[T]], base: type) -> type[T]:
    """A built-in class by name, or a subclass of ``base`` by import path. This imports nothing."""
    if not isinstance(name, str) or ("." not in name and (name in built_in or name not in known)):
        check_choice(setting, name, built_in)
        return built_in[str(name)]
    found, (module, _, attribute) = _at_hand(name), name.rpartition(".")
    if found is None and (module == "__main__" or "<locals>" in module):
        raise LabError(
            f"{setting} {name} was defined in a script, a notebook or a function; "
            f"define {attribute} again first, or pass plugins=[a module that has it]"
        )
    if found is None and module not in sys.modules:
        raise LabError(f"{setting} {name} is not built in; if you trust it, import {module} or pass plugins=[{module}]")
    if not (isinstance(found, type) and issubclass(found, base)):
        raise LabError(f"{setting}: {name} is not a subclass of {base.__module__}.{base.__name__}")
    return cast(type[T], found)


def find_function(name: str) -> Callable[..., Any] | None:
    """One that a person has handed over, or defined in their script or plug-in. A file cannot name any other."""
    found = _at_hand(name)
    return found if isfunction(found) and (name in known or found.__module__ in ("__main__", *imported)) else None


def _at_hand(name: str) -> Any:
    if name in (pinned := _pinned.get({})):
        return pinned[name]
    module, _, attribute = name.rpartition(".")
    homes = [module, *imported] if module == "__main__" or "<locals>" in module else [module]
    found = [vars(sys.modules[home]).get(attribute) for home in homes if home in sys.modules]
    return next((each for each in [*found[:1], known.get(name), *found[1:]] if each is not None), None)
