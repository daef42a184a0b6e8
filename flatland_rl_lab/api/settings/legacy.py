"""Defaults that give way to a key that is typed, if no task is named. Released programs rely on this."""

import logging
from typing import Any

from flatland_rl_lab.api.settings.schemas import leaves

_RANGES = ("side", "crowding")
_SHARES_THAT_IGNORE = {
    "env.maps.lines": ("malfunction_interval", "speeds", "step_limit", "timetabled", "min_crowding", "max_crowding"),
    "env.maps.variety": ("malfunction_interval", "speeds", "step_limit"),
}
"""Each share of the pool's episodes, and the pool's settings that do not hold in those."""

_log = logging.getLogger(__name__)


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
