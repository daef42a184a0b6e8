"""The settings of a training run: their schema, and those of a run that is resumed."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from flatland_rl_lab._plugins.registry import import_named
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.learners.dqn import DqnConfig
from flatland_rl_lab.agents.network.config import BUILT_IN, SIZES
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.agents.tuning.evolution import TuningConfig
from flatland_rl_lab.api.settings import legacy
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.api.settings.resuming import folder_to_resume, resumed_settings
from flatland_rl_lab.api.settings.schemas import JobConfig, flat
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.tasks.guessing import nearest_task

_FREE_ON_RESUME = ("device", "agent.decisions", "agent.accelerate", "validation.times", "validation.patience")
_FREE_ON_REPEAT = (*_FREE_ON_RESUME, "seed", "agent.schedule")
_MAPS = ("env.cases", "validation.cases")
_BUILT_IN_SETTINGS = ("state", *SIZES)


@dataclass
class TrainConfig(JobConfig):
    task: str
    agent: Any
    env: Any
    mask: Any
    observation: Any
    reward: Any
    teacher: Any
    validation: Any
    seed: int
    device: str
    resume: str | None
    experiment: str | None
    """The name of the preset, which `resume=` may repeat but not change."""

    def __post_init__(self) -> None:
        check_range("seed", self.seed, 0, 2**63 - 1)
        super().__post_init__()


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
    if (name := values.pop("network", None)) is not None:
        if not isinstance(agent.setdefault("network", {}), dict) or "agent.network.name" in typed:
            raise LabError("network= is short for agent.network.name=; give one of the two")
        agent["network"]["name"] = name
        typed |= {"agent.network.name"}
    for part in ("network", "loss", "optimizer"):
        if isinstance(agent.get(part), str):
            agent[part] = {"name": agent[part]}
        if isinstance(agent.get(part), dict):
            import_named(f"agent.{part}.name", agent[part].get("name"))
    if isinstance(network := agent.get("network"), dict) and network.get("name") in list(BUILT_IN):
        network["state"], network["name"] = network["name"], None
        typed |= {"agent.network.state"}
    elif isinstance(network, dict) and network.get("name") is not None:  # the class has defaults of its own
        unasked = [name for name in _BUILT_IN_SETTINGS if f"agent.network.{name}" not in typed]
        agent["network"] = {name: value for name, value in network.items() if name not in unasked}
    if (repeat := values.pop("repeat")) is not None:
        if values["resume"] is not None:
            raise LabError("repeat= begins a run anew, and resume= carries one on; give one of the two")
        request = replace(request, typed=typed - {"repeat"})
        return _resumed(request, Path(str(repeat)).expanduser(), _FREE_ON_REPEAT)
    if values["resume"] is None:
        _take_network_of_start(agent, typed)
        legacy.keep_to_the_pool(values, typed)
        legacy.keep_ranges_open(values, typed)
        legacy.keep_imitation_from_rising(values, typed)
    else:
        values = _resumed(request, folder_to_resume(request), _FREE_ON_RESUME)
    legacy.keep_to_the_length(values, typed)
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


def _take_network_of_start(agent: dict[str, Any], typed: set[str]) -> None:
    """The weights of ``agent.start_from`` fit only its own network, so that is the default."""
    network = agent.get("network")
    if agent.get("start_from") is None or not isinstance(network, dict) or network.get("name") is not None:
        return
    theirs = load_checkpoint(str(agent["start_from"])).network_config
    if theirs.name is None:
        network |= {key: getattr(theirs, key) for key in _BUILT_IN_SETTINGS if f"agent.network.{key}" not in typed}
    elif not any(key.startswith("agent.network") for key in typed):
        agent["network"] = {"name": theirs.name, "settings": theirs.settings}


def _resumed(request: Request, folder: Path, may_change: Sequence[str]) -> dict[str, Any]:
    saved = {"rewards": None} | run_folder.read_config(folder)
    # A folder from an earlier release lacks these.
    if isinstance(agent := saved.get("agent"), dict) and agent.get("name") == "dqn":
        for name in ("accelerate", "curriculum", "temperature", "averaging", "huber_delta"):
            agent.setdefault(name, getattr(DqnConfig, name))
    if isinstance(agent, dict) and agent.get("name") in ("dqn", "ippo"):
        agent.setdefault("tuning", asdict(TuningConfig()))
    if isinstance(agent, dict) and agent.get("name") in ("bc", "ppo"):
        agent.setdefault("accelerate", True)
    if isinstance(agent, dict) and agent.get("name") == "bc":
        agent.setdefault("stop_share", 0.5)
    if isinstance(observation := saved.get("observation"), dict):
        for name, key in ("flatland", "length"), ("tree", "horizon"):
            if observation.get("name") == name:
                observation.setdefault(key, None)
    if isinstance(validation := saved.get("validation"), dict):
        validation.setdefault("patience", None)
    if isinstance(mask := saved.get("mask"), dict):
        saved.setdefault("task", nearest_task(str(mask.get("name"))))
    # Maps of the user's own may have moved. The runner checks that they are the same.
    own_maps = [key for key in _MAPS if None not in (flat(saved).get(key), flat(request.values).get(key))]
    return resumed_settings(request, saved, may_change=[*may_change, *own_maps])
