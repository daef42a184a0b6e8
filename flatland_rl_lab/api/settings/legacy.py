"""Guessing the task of a command that names none. Released programs rely on this, so it never changes."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from flatland_rl_lab.api.settings.schemas import leaves
from flatland_rl_lab.evaluation.policies.by_name import fallback_mask
from flatland_rl_lab.tasks import DEFAULT_TASK
from flatland_rl_lab.tasks.fallbacks import nearest_task, notice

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
_RANGES = ("side", "crowding")
_SHARES_THAT_IGNORE = {
    "env.maps.lines": ("malfunction_interval", "speeds", "step_limit", "timetabled", "min_crowding", "max_crowding"),
    "env.maps.variety": ("malfunction_interval", "speeds", "step_limit"),
}
"""Each share of the pool's episodes, and the pool's settings that do not hold in those."""

_log = logging.getLogger(__name__)


class Guess(NamedTuple):
    """The task of a training run, and what is to differ from it."""

    task: str
    parts: Mapping[str, str] = {}
    """By group, the parts that take the place of the task's."""
    layers: Sequence[tuple[str, dict[str, Any]]] = ()
    has_tasks_settings: bool = True
    """Whether the ``layers`` go on top of the task's settings, or take their place."""


def guess(values: dict[str, Any], typed: set[str], choices: Mapping[str, Any]) -> Guess:
    """For training, from the settings as they are with no task, the keys that were given, and the chosen parts."""
    mask = choices["mask"] or _implied_mask(values, typed)
    if mask is None:
        return Guess(DEFAULT_TASK, _implied_parts(choices, values, typed), _DEFAULT_LAYERS)
    if (task := nearest_task(mask)) in _TASKS:
        return Guess(task, {"mask": mask}, _LAYERS, has_tasks_settings=False)
    return Guess(task, {}, _DEFAULT_LAYERS)


def say_task_of_training(values: dict[str, Any], typed: set[str]) -> None:
    """A run that is resumed or repeated has the task that it was saved with."""
    if "task" not in typed and (values["resume"], values["repeat"]) == (None, None):
        _log.warning(notice(values["task"], exactly=values["task"] not in _TASKS))


def say_task_of_evaluation(values: dict[str, Any]) -> None:
    """A checkpoint brings its own task."""
    if mask := fallback_mask(str(values["policy"]), values.get("mask"), values["checkpoint"], values["task"]):
        _log.warning(notice(nearest_task(mask)))


def _implied_mask(values: dict[str, Any], typed: set[str]) -> str | None:
    """The mask whose key is set, or else that of the checkpoint or the demonstrations that the run starts from."""
    from flatland_rl_lab.agents.checkpoint import load_checkpoint
    from flatland_rl_lab.masks import MASKS
    from flatland_rl_lab.teacher.demonstrations import load_demonstrations

    if any(key.startswith("mask.") for key in typed):
        name = values["mask"]["name"] if "mask.name" in typed else "cpr" if "mask.max_detour" in typed else None
        return name if name in MASKS else "planned"
    agent = values["agent"] if isinstance(values["agent"], dict) and values["resume"] is None else {}
    if agent.get("start_from") is not None:
        mask = load_checkpoint(str(agent["start_from"])).setup.mask
        return mask.name if mask.name in MASKS else getattr(mask, "base", MASKS["planned"]).name
    if agent.get("demonstrations") is not None:  # the file tells its observation's layout, but not its mask
        return "planned" if load_demonstrations(str(agent["demonstrations"])).layout == 3 else "timed"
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


def keep_to_the_length(values: dict[str, Any], typed: set[str]) -> None:
    """A run that was told its length does not stop early, unless it was told that too."""
    was_told = "agent.decisions" in typed and typed.isdisjoint({"task", "validation.patience"})
    if was_told and isinstance(values.get("validation"), dict):
        values["validation"]["patience"] = None


def keep_to_the_pool(values: dict[str, Any], typed: set[str]) -> None:
    """What was said of the pool holds in all its episodes. With a task named, there is only a warning."""
    for key, group, name in leaves(values):
        given = [setting for setting in _SHARES_THAT_IGNORE.get(key, ()) if f"env.maps.{setting}" in typed]
        if not given or key in typed or not group[name]:
            continue
        if "task" in typed:
            _log.warning("env.maps.%s does not hold in the share %s=%s of episodes", given[0], key, group[name])
        else:
            _log.warning("Setting %s=0, since env.maps.%s would not hold in those episodes", key, given[0])
            group[name] = 0.0


def keep_ranges_open(values: dict[str, Any], typed: set[str]) -> None:
    """One end of a range of the pool that was set beyond the other takes that along."""
    for key, pool, name in leaves(values):
        for low, high in ((f"min_{each}", f"max_{each}") for each in _RANGES):
            if key in typed and "task" not in typed and key in (f"env.maps.{low}", f"env.maps.{high}"):
                other = low if name == high else high
                are_numbers = all(isinstance(pool.get(end), int | float) for end in (low, high))
                if are_numbers and f"env.maps.{other}" not in typed and pool[low] > pool[high]:
                    pool[other] = pool[name]


def keep_imitation_from_rising(values: dict[str, Any], typed: set[str]) -> None:
    """A share or a weight that was turned down does not end higher, unless it was told to."""
    for key, group, name in leaves(values):
        if key in typed and key in ("agent.imitation.batch_share", "agent.imitation.weight"):
            final = f"final_{name}"
            is_number = all(isinstance(group.get(each), int | float) for each in (name, final))
            if is_number and typed.isdisjoint({"task", f"agent.imitation.{final}"}):
                group[final] = min(group[final], group[name])
