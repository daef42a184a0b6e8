"""From the arguments of a Python call to the settings that the command would have been given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from inspect import isclass, isfunction
from typing import Any

from flatland_rl_lab._plugins.registry import Part, import_plugin, known, register
from flatland_rl_lab._plugins.settings import as_plain, described, from_saved_settings, saved_settings
from flatland_rl_lab.api.settings.composing import Layers, compose, options
from flatland_rl_lab.api.settings.layers import Request, with_task
from flatland_rl_lab.api.settings.schemas import flat
from flatland_rl_lab.errors import LabError, check_choice
from flatland_rl_lab.scenarios.reward_factors import as_reward_factors
from flatland_rl_lab.teacher.teacher import Teacher

GIVEN = "given in Python"
"""Stands in a saved config for what a file cannot hold."""
_GROUPS = ("agent", "mask", "observation", "reward", "teacher", "executor")


def as_request(command: str, arguments: Mapping[str, Any], objects: Mapping[str, Any]) -> Request:
    """``arguments`` has dotted keys, or mappings for groups. Parts may be names, classes or instances."""
    given = dict(_flat(arguments))
    plugins = given.pop("plugins", [])
    for module in [plugins] if isinstance(plugins, str) else plugins:
        import_plugin("plugins", module)
    choices: dict[str, str] = {}
    own, groups = [], compose(command)["hydra"]["runtime"]["choices"]
    for key in given:
        if (group := key.partition(".")[0]) in (*_GROUPS, "experiment") and group not in groups:
            raise LabError(f"{group} is not a setting of {command}; a run or a policy brings its own")
    for group in _GROUPS:
        if (name := given.get(f"{group}.name")) is None:
            continue
        if "." in str(name) or (name in known and name not in options(group)):
            own.append(group)
            choices |= {group: "custom"} if "custom" in options(group) else {}
        else:
            check_choice(group, name, options(group))
            choices[group] = name
    if (experiment := given.get("experiment")) is not None:
        check_choice("experiment", experiment, options("experiment"))
        choices["experiment"] = experiment

    overrides = [f"{group}={name}" for group, name in choices.items()]

    def values_with(more: Sequence[str] = (), layers: Layers = ()) -> dict[str, Any]:
        values = compose(command, [*overrides, *more], layers) | {group: {} for group in own}
        del values["plugins"], values["hydra"]
        for key, value in given.items():
            _set(values, key, value)
        return values

    request = Request(values_with(), set(given) | set(flat(given)), dict(objects))
    chosen = compose(command, overrides)["hydra"]["runtime"]["choices"]
    return with_task(request, chosen, values_with) if command == "train" else request


def _set(values: dict[str, Any], key: str, value: Any) -> None:
    *path, name = key.split(".")
    for part in path:
        values = values.setdefault(part, {})
        if not isinstance(values, dict):
            raise LabError(f"{key}: {part} is not a group of settings")
    values[name] = value


def _flat(arguments: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in arguments.items():
        key = f"{prefix}{name}"
        is_part = key in _GROUPS or key in ("agent.network", "agent.loss", "agent.optimizer")
        if key == "teacher.solver" and not isinstance(value, str):  # in place of a name, a whole group
            group = _flat(value if isinstance(value, Mapping) else _as_group(key, value), f"{key}.")
            yield key, {setting.removeprefix(f"{key}."): each for setting, each in group}
        elif key == "rewards" and not isinstance(value, str | None):  # likewise
            yield key, as_plain(key, dict(value)) if isinstance(value, Mapping) else asdict(as_reward_factors(value))
        elif key == "observation.arguments":
            yield key, as_plain(key, value)
        elif isinstance(value, Mapping):
            yield from _flat(value, f"{key}.")
        elif is_part and value is not None:
            yield from _flat(_as_group(key, value), f"{key}.")
        elif key == "agent.start_from" and hasattr(value, "checkpoint"):  # a Run
            yield key, str(value.checkpoint)
        elif name.endswith("name") and callable(value):
            yield key, register(value)
        else:
            yield key, as_plain(key, list(value) if isinstance(value, tuple | range) else value)


def _as_group(key: str, part: Any) -> dict[str, Any]:
    if isinstance(part, str) or isclass(part) or isfunction(part):
        return {"name": part}
    if isinstance(part, partial) and not part.args:
        return {"name": part.func, **part.keywords}
    if isinstance(part, Teacher):
        return described(replace(part, solver="lns")) | {"solver": part.solver}
    if isinstance(part, Part):
        settings = saved_settings(part)
        if key == "agent.loss" and (lost := vars(part).keys() - vars(from_saved_settings(type(part), settings))):
            raise LabError(f"{key} is built anew from its settings, so make {min(lost)} an argument of its class")
        return {"name": register(type(part)), **settings}
    raise LabError(
        f"{key} must be a name or a class, not an instance of {type(part).__name__}; "
        "to give the class settings, use functools.partial(Class, key=value)"
    )
