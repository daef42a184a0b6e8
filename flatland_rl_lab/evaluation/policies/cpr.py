"""``policy=cpr``: the thesis's algorithm (§6.7). In a given order, each train takes its shortest free path."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.masks.cpr import CprMask, free_path_lengths
from flatland_rl_lab.planning.search.orders import parse_order, sort_trains
from flatland_rl_lab.sim.state import DONE

Key = NDArray[Any]


def _status(episode: Episode) -> Key:
    return episode.simulation.state.trains["node"] == NONE


def _speed(episode: Episode) -> Key:
    journeys = episode.simulation.rail.journeys
    return -journeys["pace"] / journeys["cell_length"]


def _path(episode: Episode) -> Key:
    rail, state = episode.simulation[:2]
    nodes = np.where(_status(episode), rail.journeys["start"], state.trains["node"])
    return rail.distances[rail.journeys["goal"], nodes]


def _free_path(episode: Episode) -> Key:
    return free_path_lengths(episode.mask, *episode.simulation[:2])


def _in_steps(cells: Callable[[Episode], Key]) -> Callable[[Episode], Key]:
    return lambda episode: cells(episode) / -_speed(episode)


def _neighbours(statistic: str, same_heading: bool) -> Callable[[Episode], Key]:
    """Table 29: a figure of the other trains that wait at the same start; 0 for a train that has departed."""

    def key(episode: Episode) -> Key:
        rail, state = episode.simulation[:2]
        waiting = _status(episode) & (state.trains["status"] != DONE)
        starts = rail.journeys["start"] if same_heading else rail.nodes["cell"][rail.journeys["start"]]
        counts = np.bincount(starts, waiting)[starts] - 1
        if statistic == "crowd":
            return -counts * waiting
        speeds = -_speed(episode)
        if statistic == "mean_speed":
            return -(np.bincount(starts, speeds * waiting)[starts] - speeds) / np.maximum(counts, 1) * waiting
        others = (starts[:, None] == starts) & waiting & ~np.eye(len(starts), dtype=bool)
        if statistic == "max_speed":
            return -np.where(others, speeds, 0).max(axis=1) * waiting
        return -np.where(others, speeds, 1).min(axis=1) * waiting * (counts > 0)

    return key


CRITERIA: dict[str, Callable[[Episode], Key]] = {
    "handle": lambda episode: np.arange(len(episode.order)),
    "status": _status,
    "speed": _speed,
    "path": _path,
    "free_path": _free_path,
    "steps": _in_steps(_path),
    "free_steps": _in_steps(_free_path),
    **{
        statistic + suffix: _neighbours(statistic, same_heading=bool(suffix))
        for statistic in ("crowd", "mean_speed", "min_speed", "max_speed")
        for suffix in ("", "_same_heading")
    },
}
"""Tables 28 and 29. The train with the lowest key goes first."""

PRESETS = {
    "A": ["crowd", "speed", "path"],
    "B": ["path", "speed", "crowd"],
    "C": ["speed", "path", "crowd"],
    "D": ["handle"],
}
"""§7.4.1."""


class CprPolicy(RulePolicy):
    """``order`` is a preset, or criteria with the most important first; a ``-`` before one reverses it."""

    def __init__(self, order: str | Sequence[str] = "A", mask: CprMask | None = None) -> None:
        super().__init__(greedy, Setup(mask or CprMask(), patience=1))
        self._order = parse_order("policy.order", order, CRITERIA, PRESETS)

    def before_asking(self) -> None:
        self.episode.order[:] = sort_trains(self._order, lambda criterion: CRITERIA[criterion](self.episode))
