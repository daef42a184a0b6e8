"""From the arguments of a Python call to the settings that the command would have been given."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from inspect import isclass, isfunction
from typing import Any

from flatland_rl_lab.api.settings.schemas import compose
from flatland_rl_lab.errors import LabError, check_choice
from flatland_rl_lab.plugins import Part, import_plugin, known, register
from flatland_rl_lab.settings import as_plain, from_saved_settings, saved_settings
from flatland_rl_lab.teacher.teacher import Teacher

GIVEN = "given in Python"
"""Stands in a saved config for what a file cannot hold."""
_GROUPS = ("agent", "mask", "observation", "reward", "teacher", "executor")


@dataclass
class Request:
    """What a command or a call asks for."""

    values: dict[str, Any]
    """Every setting, as plain data."""
    typed: set[str]
    """The dotted keys that were given, and not left to their defaults."""
    objects: dict[str, Any] = field(default_factory=dict)
    """By key, what was given as a Python object and is to be used as it is."""


def as_request(command: str, arguments: Mapping[str, Any], objects: Mapping[str, Any]) -> Request:
    """``arguments`` has dotted keys, or mappings for groups. Parts may be names, classes or instances."""
    given = dict(_flat(arguments))
    plugins = given.pop("plugins", [])
    for module in [plugins] if isinstance(plugins, str) else plugins:
        import_plugin("plugins", module)
    choices: dict[str, str] = {}
    own = []
    for group in _GROUPS:
        if (name := given.get(f"{group}.name")) is None:
            continue
        if "." in str(name) or (name in known and name not in _options(group)):
            own.append(group)
            choices |= {group: "custom"} if "custom" in _options(group) else {}
        else:
            check_choice(group, name, _options(group))
            choices[group] = name
    if (experiment := given.get("experiment")) is not None:
        check_choice("experiment", experiment, _options("experiment"))
        choices["experiment"] = experiment

    values = compose(command, choices) | {group: {} for group in own}
    del values["plugins"]
    for key, value in given.items():
        *path, name = key.split(".")
        holder = values
        for part in path:
            holder = holder.setdefault(part, {})
            if not isinstance(holder, dict):
                raise LabError(f"{key}: {part} is not a group of settings")
        holder[name] = value
    return Request(values, set(given), dict(objects))


def _options(group: str) -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in files("flatland_rl_lab.conf").joinpath(group).iterdir())


def _flat(arguments: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in arguments.items():
        key = f"{prefix}{name}"
        is_part = key in _GROUPS or key in ("agent.network", "agent.loss", "agent.optimizer")
        if key == "teacher.solver" and not isinstance(value, str):  # in place of a name, a whole group
            group = _flat(value if isinstance(value, Mapping) else _described(key, value), f"{key}.")
            yield key, {setting.removeprefix(f"{key}."): each for setting, each in group}
        elif isinstance(value, Mapping):
            yield from _flat(value, f"{key}.")
        elif is_part and value is not None:
            yield from _flat(_described(key, value), f"{key}.")
        elif name.endswith("name") and callable(value):
            yield key, register(value)
        else:
            yield key, as_plain(key, list(value) if isinstance(value, tuple | range) else value)


def _described(key: str, part: Any) -> dict[str, Any]:
    if isinstance(part, str) or isclass(part) or isfunction(part):
        return {"name": part}
    if isinstance(part, partial) and not part.args:
        return {"name": part.func, **part.keywords}
    if isinstance(part, Teacher):
        return {"name": part.name, **saved_settings(replace(part, solver="lns")), "solver": part.solver}
    if isinstance(part, Part):
        settings = saved_settings(part)
        if key == "agent.loss" and (lost := vars(part).keys() - vars(from_saved_settings(type(part), settings))):
            raise LabError(f"{key} is built anew from its settings, so make {min(lost)} an argument of its class")
        return {"name": register(type(part)), **settings}
    raise LabError(
        f"{key} must be a name or a class, not an instance of {type(part).__name__}; "
        "to give the class settings, use functools.partial(Class, key=value)"
    )
