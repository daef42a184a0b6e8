"""A setting of training comes from its class, then the task, then the experiment, then the user.

Which of a task's settings apply depends on the parts chosen: ``reward=flatland`` has no ``reward.toll``. So the
settings are composed twice: once to see what is chosen, and again with the task's layer in its place.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from flatland_rl_lab.api.settings.composing import Layers, compose, options
from flatland_rl_lab.api.settings.schemas import flat
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.tasks import TaskSpec, guessing, load_task
from flatland_rl_lab.teacher.demonstrations import load_demonstrations

NOT_SAVED = ("resume", "out", "executor", "workers")
"""Where and how a run goes, which changes no result."""
_PARTS = ("mask", "observation", "reward", "teacher")


@dataclass
class Request:
    """What a command or a call asks for."""

    values: dict[str, Any]
    """Every setting, as plain data."""
    typed: set[str]
    """The dotted keys that were given, and not left to their defaults."""
    objects: dict[str, Any] = field(default_factory=dict)
    """By key, what was given as a Python object and is to be used as it is."""


def with_task(first: Request, choices: Mapping[str, Any], again: Callable[[list[str], Layers], Any]) -> Request:
    """The whole request for training.

    Args:
        first: As it was composed with no task's settings.
        choices: What the user or the experiment chose from each group, or else its default in ``conf/train.yaml``.
        again: Composes the settings once more, with further overrides and these layers.
    """
    named = first.values["task"]
    clues = guessing.Clues(MASKS, _built_in_mask, lambda path: load_demonstrations(path).layout)
    guess = guessing.guess(first.values, first.typed, choices, clues) if named is None else guessing.Guess(named)
    task, chosen = load_task(guess.task), dict(choices)
    chosen |= {group: choices[group] or guess.parts.get(group) or task.settings[group]["name"] for group in _PARTS}
    layers = [_layer(task, chosen)] * guess.has_tasks_settings + _that_apply(guess.layers, chosen)
    layers += _that_apply(first.values.get("if_chosen", {}).items(), chosen)  # of the experiment
    values = again([f"{group}={chosen[group]}" for group in _PARTS if choices[group] is None], layers)
    values.pop("if_chosen", None)
    typed = first.typed - {"task"} if named is None else first.typed | {"task"}  # an experiment may name it too
    return Request(values | {"task": task.name, "experiment": choices["experiment"]}, typed, first.objects)


def differences(values: dict[str, Any], agent: str) -> dict[str, tuple[Any, Any]]:
    """By key, each setting of a run that is not its task's: the run's value, and the task's or ``None``."""
    task = load_task(values["task"])
    chosen = {group: task.settings[group]["name"] for group in _PARTS}
    chosen["agent"] = agent if agent in options("agent") else "dqn"
    usual = compose("train", [f"{group}={name}" for group, name in chosen.items()], [_layer(task, chosen)])
    ours, theirs = flat(values), flat(usual)
    ignored = (*NOT_SAVED, "task", "experiment", "seed", "device")
    compared = [key for key in ours if key.partition(".")[0] not in ignored]
    return {key: (ours[key], theirs.get(key)) for key in compared if ours[key] != theirs.get(key)}


def _built_in_mask(checkpoint: str) -> str | None:
    from flatland_rl_lab.agents.checkpoint import load_checkpoint  # torch takes seconds to import

    mask = load_checkpoint(checkpoint).setup.mask
    return mask.name if mask.name in MASKS else mask.base.name if hasattr(mask, "base") else None


def _that_apply(layers: Iterable[tuple[str, dict[str, Any]]], chosen: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Of layers that each come with choices such as ``"mask=cpr agent=dqn"``, those whose choices are all made."""
    made = {f"{group}={name}" for group, name in chosen.items()} | {"always"}
    return [layer for choices, layer in layers if made.issuperset(choices.split())]


def _layer(task: TaskSpec, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The task's settings, less those of the parts for which others are chosen."""
    replaced = [group for group in _PARTS if chosen[group] != task.settings[group]["name"]]
    kept = {group: settings for group, settings in task.settings.items() if group not in replaced}
    return kept | {"agent": task.agents.get(chosen["agent"], {})}
