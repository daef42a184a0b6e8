"""Guessing the task of a call or a command that names none. Released programs rely on this, so it never changes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from flatland_rl_lab.tasks import DEFAULT_TASK, task_names

ENV_MASK, POLICY_MASK = "timed", "planned"
_OWN_MASKS = {"ippo": "interlocked", "cpr": "cpr"}
_TASKS = ("cpr-v1", "timed-v1", "planned-v1")
"""Those whose masks were released before tasks were. To name any later mask is to name its task."""
_PLANNED_DQN = {"decisions": 200_000, "schedule": 200_000, "exploration": 0.15}
_PLANNED_IMITATION = {"final_batch_share": 0.25, "margin": 0.3, "final_weight": 1.0, "labelled_episodes": 24}
_CPR_DQN = {"decisions": 1_500_000, "schedule": 1_500_000, "rollout": 32, "decisions_per_update": 96, "gamma": 0.9995}
_LAYERS: list[tuple[str, dict[str, Any]]] = [
    ("always", {"env": {"maps": {"lines": 0.25}}}),
    ("observation=tree", {"observation": {"layout": 2}}),
    ("mask=planned", {"env": {"maps": {"min_crowding": 0.3, "max_crowding": 7.0, "timetabled": 0.35, "variety": 0.7}}}),
    ("mask=planned observation=tree", {"observation": {"layout": 3}}),
    ("mask=planned teacher=planner", {"teacher": {"max_trains": 200}}),
    ("mask=planned reward=social", {"reward": {"toll": 1.0, "miss": 2.0}}),
    ("mask=planned reward=social", {"reward": {"track": 0.0, "fade": 0.0, "buffer": 0.0, "depart": 0.0}}),
    ("mask=planned reward=social agent=dqn", {"agent": _PLANNED_DQN | {"imitation": _PLANNED_IMITATION}}),
    ("mask=planned reward=social agent=dqn", {"validation": {"times": 6, "patience": 3}}),
    ("mask=cpr reward=social agent=dqn", {"agent": _CPR_DQN, "reward": {"track": 0.0, "miss": 1.0, "depart": 0.0}}),
]
"""What takes a task's place when a mask is named. Each applies if all of its choices are made."""
_DEFAULT_LAYERS: list[tuple[str, dict[str, Any]]] = [("observation=tree", {"observation": {"layout": 3}})]
"""Likewise, on top of the default task."""
_KEYS_OF_PARTS = {
    ("observation", "tree"): ("observation.depth", "observation.layout", "observation.horizon"),
    ("reward", "social"): ("reward.toll", "reward.track", "reward.fade", "reward.buffer", "reward.depart"),
    ("teacher", "planner"): ("teacher.", "agent.imitation."),
}
"""Parts that the default task does not have, and how the keys begin that ask for them."""


def policy_mask(policy: str, default: str = POLICY_MASK) -> str:
    """The mask of a built-in policy that has no checkpoint and is given no mask."""
    return _OWN_MASKS.get(policy, default)


def nearest_task(mask: str) -> str:
    """The task that something counts as a variant of, if it names only a mask."""
    return f"{mask}-v1" if f"{mask}-v1" in task_names() else "timed-v1"


def notice(task: str, *, exactly: bool = False) -> str:
    """The line that says which task was taken. Unless ``exactly``, the settings may differ from that task's."""
    taken = task if exactly else f"a variant of {task}"
    return f"No task was named, so this is {taken}. To name one, give task={task.rpartition('-v')[0]} or another."


def notice_of_training(task: str) -> str:
    return notice(task, exactly=task not in _TASKS)


class Guess(NamedTuple):
    """The task of a training run, and what is to differ from it."""

    task: str
    parts: Mapping[str, str] = {}
    """By group, the parts that take the place of the task's."""
    layers: Sequence[tuple[str, dict[str, Any]]] = ()
    has_tasks_settings: bool = True
    """Whether the ``layers`` go on top of the task's settings, or take their place."""


class Clues(NamedTuple):
    """How to read what a run starts from. That takes packages which this one may not import."""

    masks: Collection[str]
    """The built-in ones."""
    mask_of_checkpoint: Callable[[str], str | None]
    """The built-in mask that it has, or that its own is a filter of."""
    layout_of_demonstrations: Callable[[str], int]


def guess(values: dict[str, Any], typed: set[str], choices: Mapping[str, Any], clues: Clues) -> Guess:
    """For training, from the settings as they are with no task, the keys that were given, and the chosen parts."""
    mask = choices["mask"] or _implied_mask(values, typed, clues)
    if mask is None:
        return Guess(DEFAULT_TASK, _implied_parts(choices, values, typed), _DEFAULT_LAYERS)
    if (task := nearest_task(mask)) in _TASKS:
        return Guess(task, {"mask": mask}, _LAYERS, has_tasks_settings=False)
    return Guess(task, {}, _DEFAULT_LAYERS)


def _implied_mask(values: dict[str, Any], typed: set[str], clues: Clues) -> str | None:
    """The mask whose key is set, or else that of the checkpoint or the demonstrations that the run starts from."""
    if any(key.startswith("mask.") for key in typed):
        name = values["mask"]["name"] if "mask.name" in typed else "cpr" if "mask.max_detour" in typed else None
        return name if name in clues.masks else "planned"
    agent = values["agent"] if isinstance(values["agent"], dict) and values["resume"] is None else {}
    if agent.get("start_from") is not None:
        return clues.mask_of_checkpoint(str(agent["start_from"])) or "planned"
    if agent.get("demonstrations") is not None:  # the file tells its observation's layout, but not its mask
        return "planned" if clues.layout_of_demonstrations(str(agent["demonstrations"])) == 3 else "timed"
    return None


def _implied_parts(choices: Mapping[str, Any], values: dict[str, Any], typed: set[str]) -> dict[str, str]:
    """By group, each part whose key is set though the default task lacks it. Cloning needs the teacher too."""
    parts = {"teacher": "planner"} if choices["agent"] == "bc" else {}
    for (group, name), keys in _KEYS_OF_PARTS.items():
        if f"{group}.name" in typed:  # the choice of a part, or one's own
            parts |= {group: name} if values[group]["name"] == name else {}
        elif any(key.startswith(keys) for key in typed):
            parts[group] = name
    return parts
