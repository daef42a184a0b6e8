"""Looking inside a stock observation builder: its arguments as plain data, its depth, and its random numbers."""

import random
from collections.abc import Iterator, Mapping
from inspect import isclass, ismodule, isroutine, signature
from typing import Any

import numpy as np

from flatland_rl_lab._plugins.registry import find_class, register
from flatland_rl_lab._plugins.settings import as_plain
from flatland_rl_lab.errors import LabError

_DEEPEST = 4
"""Of the attributes within attributes that are looked through."""


def arguments_of(builder: Any) -> dict[str, Any]:
    """Those of its class, and of the base classes to which that hands on ``**kwargs``."""
    names: list[str] = []
    for owner in (each for each in type(builder).__mro__[:-1] if "__init__" in vars(each)):
        parameters = list(signature(vars(owner)["__init__"]).parameters.values())[1:]
        names += [each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        if not any(each.kind == each.VAR_KEYWORD for each in parameters):
            break
    if missing := [name for name in names if not hasattr(builder, name)]:
        kind, name = type(builder).__name__, missing[0]
        raise LabError(f"observation: a checkpoint must build {kind} again, so keep its argument as self.{name}")
    return {name: getattr(builder, name) for name in names}


def as_data(owner: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A predictor or a builder among them becomes a group of ``builder``, its class's name, and its ``arguments``."""
    return {
        name: {"builder": register(type(value)), "arguments": as_data(value, arguments_of(value))}
        if isinstance(value, _bases())
        else as_plain(f"{type(owner).__name__}.{name}", value)
        for name, value in arguments.items()
    }


def classes_in(data: Mapping[str, Any]) -> dict[str, type]:
    """By name, those that `as_data` has named. This imports nothing."""
    classes: dict[str, type] = {}
    for name, group in data.items():
        if _is_an_object(group):
            found: type = find_class(f"observation.arguments.{name}", group["builder"], {}, object)
            if not issubclass(found, _bases()):
                raise LabError(f"observation.arguments.{name}: {group['builder']} is not a predictor or a builder")
            classes |= {group["builder"]: found} | classes_in(group["arguments"])
    return classes


def from_data(data: Mapping[str, Any], classes: Mapping[str, type]) -> dict[str, Any]:
    return {
        name: classes[value["builder"]](**from_data(value["arguments"], classes)) if _is_an_object(value) else value
        for name, value in data.items()
    }


def tree_depth(builder: Any) -> int:
    """Its own, or that of the builder that it wraps."""
    for part in _parts(builder):
        if hasattr(part, "get_many") and hasattr(part, "max_depth"):
            return int(part.max_depth)
    raise LabError(f"{type(builder).__name__} gives a tree, so keep the tree's depth as self.max_depth")


def reseed(builder: Any, seed: int) -> None:
    """Each episode has a new builder, whose generators would otherwise draw the same numbers in all of them."""
    for part in _parts(builder):
        if isinstance(part, np.random.Generator):
            part.bit_generator.state = type(part.bit_generator)([seed, part.integers(2**32)]).state
        elif isinstance(part, np.random.RandomState):
            part.seed(np.random.SeedSequence([seed, part.randint(2**31)]).generate_state(4))
        elif isinstance(part, random.Random):
            part.seed(seed << 32 | part.getrandbits(32))


def _parts(builder: Any) -> Iterator[Any]:
    """The builder, and what it keeps, the nearest first. Its ``RailEnv`` is left out."""
    seen, level = set(), [builder]
    for _ in range(_DEEPEST):
        level, last = [], level
        for part in last:
            if (
                id(part) in seen
                or isclass(part)
                or ismodule(part)
                or isroutine(part)
                or hasattr(part, "rail_generator")
            ):
                continue
            seen.add(id(part))
            yield part
            members = part if isinstance(part, dict | list | tuple) else getattr(part, "__dict__", {})
            level += members.values() if isinstance(members, dict) else members


def _is_an_object(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"builder", "arguments"} and isinstance(value["arguments"], dict)


def _bases() -> tuple[type, ...]:
    from flatland.core.env_observation_builder import ObservationBuilder  # Flatland is slow to import
    from flatland.core.env_prediction_builder import PredictionBuilder

    return ObservationBuilder, PredictionBuilder
