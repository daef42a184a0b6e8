"""The settings of a part as the plain data that a file can hold, and the part again from those."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from enum import Enum
from fractions import Fraction
from inspect import isabstract, signature
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from flatland_rl_lab.errors import LabError

T = TypeVar("T")


def check_arguments(setting: str, target: Any, settings: Mapping[str, Any], *arguments: Any) -> None:
    try:
        signature(target).bind(*arguments, **settings)
    except TypeError as error:
        name = getattr(target, "__name__", type(target).__name__)
        raise LabError(f"{setting}: cannot call {name}{signature(target)}: {error}") from None


def construct(setting: str, kind: type[T], settings: Mapping[str, Any], *arguments: Any) -> T:
    """`from_saved_settings`, with an error that names the ``setting`` if they do not fit."""
    if isabstract(kind):
        raise LabError(f"{setting}: {kind.__name__} must define {', '.join(sorted(vars(kind)['__abstractmethods__']))}")
    check_arguments(setting, kind, settings, *arguments)
    return from_saved_settings(kind, settings, *arguments)


def has_own_init(kind: type) -> bool:
    """One that was written by hand, and not by ``dataclass``."""
    owner = next(each for each in kind.__mro__ if "__init__" in vars(each))
    return owner is not object and "__dataclass_fields__" not in vars(owner)


def settings_of(part: Any) -> dict[str, Any]:
    """A dataclass's fields; or the arguments of its own ``__init__``, which it must keep under the same names."""
    if not has_own_init(kind := type(part)):
        return asdict(cast(Any, part)) if is_dataclass(part) else {}
    names = signature(kind).parameters
    if missing := [name for name in names if not hasattr(part, name)]:
        raise LabError(
            f"{kind.__name__} cannot be saved: keep its argument {missing[0]} as self.{missing[0]}, "
            "or make it a frozen dataclass"
        )
    return {name: getattr(part, name) for name in names}


def saved_settings(part: Any) -> dict[str, Any]:
    """`settings_of` as the plain data that a checkpoint can hold."""
    return {name: as_plain(f"{type(part).__name__}.{name}", value) for name, value in settings_of(part).items()}


def described(part: Any) -> dict[str, Any]:
    """A part as a config or a checkpoint holds it: its name and its settings."""
    return {"name": part.name, **saved_settings(part)}


def from_saved_settings(kind: type[T], settings: Mapping[str, Any], *arguments: Any) -> T:
    """The types of the class's fields say what the plain data stands for."""
    try:
        hints = get_type_hints(kind.__init__ if has_own_init(kind) else kind)
    except NameError:
        hints = {}
    return kind(*arguments, **{name: _typed(hints.get(name), value) for name, value in settings.items()})


def as_plain(setting: str, value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, PurePath | Fraction):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {as_plain(setting, key): as_plain(setting, item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return (tuple if isinstance(value, tuple) else list)(as_plain(setting, item) for item in value)
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise LabError(f"{setting} is a {type(value).__name__}, which a checkpoint cannot hold; use plain data")


def _typed(hint: Any, value: Any) -> Any:
    origin, members = get_origin(hint) or hint, get_args(hint)
    if value is None or hint is None:
        return value
    if origin in (Union, UnionType):
        first = next(each for each in members if each is not NoneType)
        return value if type(value) in members else _typed(first, value)
    if not isinstance(origin, type):
        return value
    if issubclass(origin, Enum):
        return origin[value]
    if issubclass(origin, PurePath | Fraction):
        return origin(value)
    if origin is np.ndarray:
        return np.array(value)
    if is_dataclass(origin):
        return from_saved_settings(origin, value)
    if isinstance(value, dict) and len(members) == 2:
        return {_typed(members[0], key): _typed(members[1], item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        hints = members if len(members) == len(value) and ... not in members else [(*members, None)[0]] * len(value)
        return (origin if origin in (tuple, set, frozenset) else type(value))(map(_typed, hints, value))
    return value
