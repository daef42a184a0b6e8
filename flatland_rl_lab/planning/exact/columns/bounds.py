"""Lower bounds from disjoint groups of trains, each with the map to itself.

Taking trains away makes no other train later, so the groups' bounds add up to one for the whole problem. Groups that
are in each other's way are merged two by two, until one holds all trains or time runs out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import STEP_BITS, Path, all_stays
from flatland_rl_lab.planning.exact.columns.relaxation import Model, Relaxation, round_up
from flatland_rl_lab.planning.exact.columns.rows import Row

MAX_TRAINS = 256
"""No larger group is formed, which limits the memory."""

_PERIOD, _NEIGHBOURS = 8, 16
_GENEROSITY = 3
"""How many times its even share of the time a group may take. Most need far less."""


class Group(NamedTuple):
    trains: list[int]
    bound: int
    paths: list[Path]
    rows: list[Row]
    """With ``paths``, the solution of its relaxation, from which a larger group starts."""


def merge_groups(
    model: Model, free: Sequence[Path], plan: Sequence[Path], allowance: Allowance
) -> Iterator[list[Group]]:
    """Ever coarser partitions of the trains. ``free`` has each train's fastest path, and ``plan`` a valid plan."""
    groups = [Group([path.train], model.tariff.cost(path), [path], []) for path in free]
    meetings = _meetings(free)
    yield groups
    while allowance.is_open and (pairs := _pair_up(groups, meetings)):
        paired = {index for pair in pairs for index in pair}
        merged = [group for index, group in enumerate(groups) if index not in paired]
        for done, (one, other) in enumerate(pairs):
            share = allowance.share(_GENEROSITY / (len(pairs) - done))
            merged.append(_merge(model, groups[one], groups[other], plan, share))
        groups = merged
        yield groups


def _merge(model: Model, one: Group, other: Group, plan: Sequence[Path], allowance: Allowance) -> Group:
    rows = list(dict.fromkeys(one.rows + other.rows))
    group = Group(one.trains + other.trains, one.bound + other.bound, one.paths + other.paths, rows)
    planned = [plan[train] for train in group.trains]
    cost = model.tariff.total(planned)
    if cost == group.bound or not allowance.is_open:
        return group
    relaxation = Relaxation(model, group.paths + planned, group.rows)
    relaxation.solve(allowance, cost)
    master = relaxation.master
    bound = max(group.bound, round_up(relaxation.bound))
    return Group(group.trains, bound, master.support()[0], list(compress(master.rows, master.row_prices)))


def _meetings(paths: Sequence[Path]) -> Counter[tuple[int, int]]:
    """For two trains, how often they are in one cell at about the same time."""
    stays = all_stays(paths)
    places = stays["cell"].astype(np.int64) << STEP_BITS | stays["enter"]
    order = np.argsort(places, kind="stable")
    places, trains = places[order], stays["train"][order].astype(np.int64)
    pairs = [
        (trains[:-shift] * len(paths) + trains[shift:])[places[shift:] - places[:-shift] <= _PERIOD]
        for shift in range(1, _NEIGHBOURS + 1)
    ]
    codes, counts = np.unique(np.concatenate(pairs), return_counts=True)
    return Counter(
        {divmod(code, len(paths)): count for code, count in zip(codes.tolist(), counts.tolist(), strict=True)}
    )


def _pair_up(groups: list[Group], meetings: Counter[tuple[int, int]]) -> list[tuple[int, int]]:
    """Match the groups that meet most, and then the rest in order."""
    home = {train: index for index, group in enumerate(groups) for train in group.trains}
    links = Counter(dict.fromkeys(((index, index + 1) for index in range(len(groups) - 1)), 0))
    for (one, other), count in meetings.items():
        links[min(home[one], home[other]), max(home[one], home[other])] += count
    pairs, single = [], set(range(len(groups)))
    for (one, other), _ in links.most_common():
        fits = len(groups[one].trains) + len(groups[other].trains) <= MAX_TRAINS
        if one != other and {one, other} <= single and fits:
            pairs.append((one, other))
            single -= {one, other}
    return pairs
