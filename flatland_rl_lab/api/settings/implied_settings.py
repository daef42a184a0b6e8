"""Defaults that give way to a setting that was given, because they would undo it."""

import sys
from typing import Any

from flatland_rl_lab.api.settings.schemas import leaves

_SHARES_THAT_IGNORE = {
    "env.maps.lines": ("malfunction_interval", "speeds", "step_limit", "timetabled", "min_crowding", "max_crowding"),
    "env.maps.variety": ("malfunction_interval", "speeds", "step_limit"),
}
"""Each share of the pool's episodes, and the pool's settings that do not hold in those."""


def keep_to_the_length(values: dict[str, Any], typed: set[str]) -> None:
    """A run that was told its length does not stop early, unless it was told that too."""
    if "agent.decisions" in typed and "validation.patience" not in typed and isinstance(values.get("validation"), dict):
        values["validation"]["patience"] = None


def keep_to_the_pool(values: dict[str, Any], typed: set[str]) -> None:
    """What was said of the pool holds in all its episodes."""
    for key, group, name in leaves(values):
        given = [setting for setting in _SHARES_THAT_IGNORE.get(key, ()) if f"env.maps.{setting}" in typed]
        if given and key not in typed and group[name]:
            print(f"Setting {key}=0, since env.maps.{given[0]} would not hold in those episodes", file=sys.stderr)
            group[name] = 0.0


def keep_imitation_from_rising(values: dict[str, Any], typed: set[str]) -> None:
    for key, group, name in leaves(values):
        if key in typed and key in ("agent.imitation.batch_share", "agent.imitation.weight"):
            final = f"final_{name}"
            is_number = all(isinstance(group.get(each), int | float) for each in (name, final))
            if is_number and f"agent.imitation.{final}" not in typed:
                group[final] = min(group[final], group[name])
