"""The settings of a training run: their schema, and those of a run that is resumed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flatland_rl_lab.agents.network.config import BUILT_IN
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.api.settings.arguments import GIVEN, Request
from flatland_rl_lab.api.settings.implied_settings import (
    keep_imitation_from_rising,
    keep_to_the_length,
    keep_to_the_pool,
)
from flatland_rl_lab.api.settings.schemas import leaves
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.plugins import import_named

NOT_SAVED = ("resume", "out", "executor", "workers")
_FREE_ON_RESUME = ("device", "agent.decisions", "agent.accelerate", "validation.times", "validation.patience")
_MAPS = ("env.cases", "validation.cases")
_BUILT_IN_SETTINGS = ("state", "width", "layers")


@dataclass
class TrainConfig:
    agent: Any
    env: Any
    mask: Any
    observation: Any
    reward: Any
    rewards: Any
    teacher: Any
    validation: Any
    executor: Any
    workers: int | None
    seed: int
    device: str
    out: str | None
    resume: str | None
    experiment: str | None
    """The name of the preset, which `resume=` may repeat but not change."""

    def __post_init__(self) -> None:
        check_range("seed", self.seed, 0, 2**63 - 1)
        if self.workers is not None:
            check_range("workers", self.workers, 1, 1024)


@dataclass
class EnvConfig:
    action_mapping: bool
    decisions_only: bool
    patience: int
    maps: Any
    cases: Any = None
    fresh_timetables: float = 0.0

    def __post_init__(self) -> None:
        check_range("env.fresh_timetables", self.fresh_timetables, 0, 1)
        if self.fresh_timetables and self.cases is None:
            raise LabError("env.fresh_timetables is for env.cases; on the generated pool, set env.maps.lines")


def settled(request: Request) -> dict[str, Any]:
    """The settings to run with, as the run folder saves them."""
    values, typed = request.values, request.typed
    agent = values["agent"] if isinstance(values["agent"], dict) else {}
    for part in ("network", "loss", "optimizer"):
        if isinstance(agent.get(part), str):
            agent[part] = {"name": agent[part]}
        if isinstance(agent.get(part), dict):
            import_named(f"agent.{part}.name", agent[part].get("name"))
    if isinstance(network := agent.get("network"), dict) and network.get("name") in BUILT_IN:
        network["state"], network["name"] = network["name"], None
        typed |= {"agent.network.state"}
    elif isinstance(network, dict) and network.get("name") is not None:  # the class has defaults of its own
        unasked = [name for name in _BUILT_IN_SETTINGS if f"agent.network.{name}" not in typed]
        agent["network"] = {name: value for name, value in network.items() if name not in unasked}
    if values["resume"] is None:
        keep_to_the_pool(values, typed)
        keep_imitation_from_rising(values, typed)
    else:
        values = _resumed(values, typed)
    keep_to_the_length(values, typed)
    return values


def with_plugin_settings(agent: Any) -> Any:
    """The group ``agent``, with the settings of a user's network, loss or optimiser gathered for its schema."""
    if not isinstance(agent, dict):
        return agent
    gathered = dict(agent)
    for part in ("network", "loss", "optimizer"):
        if isinstance(agent.get(part), dict) and agent[part].get("name") is not None:
            settings = dict(agent[part])
            gathered[part] = {"name": settings.pop("name"), "settings": settings.pop("settings", {}) | settings}
    return gathered


def _resumed(given: dict[str, Any], typed: set[str]) -> dict[str, Any]:
    """The run's own settings. They may be repeated, but only a few can change."""
    if given["out"] is not None and Path(str(given["out"])).resolve() != Path(str(given["resume"])).resolve():
        raise LabError("resume= carries on in the run's own folder; leave out= away")
    values = {"rewards": None} | run_folder.read_config(Path(str(given["resume"])).expanduser())
    if isinstance(agent := values.get("agent"), dict) and agent.get("name") == "dqn":
        agent.setdefault("accelerate", True)
    if isinstance(validation := values.get("validation"), dict):
        validation.setdefault("patience", None)
    saved = {key: (group, name) for key, group, name in leaves(values)}
    for key, group, name in leaves(given):
        if key in typed and key not in saved and key.partition(".")[0] not in NOT_SAVED:
            raise LabError(f"{key} is not a setting of the run to be resumed")
        if key in saved and (key in typed or (name == "name" and key.removesuffix(".name") in typed)):
            saved_group = saved[key][0]
            is_free = key in _FREE_ON_RESUME or (key in _MAPS and None not in (group[name], saved_group[name]))
            if not is_free and group[name] != saved_group[name]:
                raise LabError(f"{key}={group[name]} cannot change on resume; the run has {saved_group[name]}")
            saved_group[name] = group[name]
    return values | {key: given[key] for key in NOT_SAVED}


def maps_given(request: Request, key: str, value: Any) -> Any:
    """The Python object, or the setting's value. A run that is resumed reads its own copy, unless told again."""
    is_saved = request.values["resume"] is not None and key not in request.typed and value is not None
    return request.objects.get(key, GIVEN if is_saved else value)
