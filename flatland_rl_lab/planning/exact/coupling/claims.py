"""What a path claims of the track. Each row of the master limits one claim.

A *claim* is a resource and a step in one integer. The resources are numbered in this order:

- cells, which a train claims while it is there and for the headway after it;
- borders, by the lower of their two nodes, which it claims as it crosses;
- an entry to a section for one train. Such a claim is an arc, and must be offered by a configuration.
"""

from collections.abc import Sequence

import numpy as np

from flatland_rl_lab._jit import NONE, Flags, Records, kernel
from flatland_rl_lab.planning.exact.columns.head_on import round_trip
from flatland_rl_lab.planning.exact.columns.paths import STEP_BITS, STEP_MASK, Doubles, Longs, Path, first_from
from flatland_rl_lab.planning.exact.columns.pricing import EVERY_TRAIN, TOLL, toll_table
from flatland_rl_lab.planning.exact.columns.program import spread
from flatland_rl_lab.planning.exact.coupling.configurations import ARC
from flatland_rl_lab.planning.exact.coupling.sections import find_sections
from flatland_rl_lab.sim.railway import Railway


class Claims:
    def __init__(self, rail: Railway, headway: int) -> None:
        self.rail, self.headway, self.sections = rail, headway, find_sections(rail)
        self._first_border, self._first_arc = len(rail.cells), len(rail.cells) + len(rail.nodes)
        self._round_trips = np.zeros(len(rail.nodes), np.int64)

    def of(self, path: Path) -> Longs:
        """Sorted. A path that returns to a cell within the headway claims it twice."""
        stays, nodes, steps = path.stays, path.nodes[1:].astype(np.int64), path.stays["enter"][1:]
        stay, held = spread(stays["enter"], stays["leave"] + self.headway)
        borders = self._first_border + np.minimum(nodes, self.rail.nodes["opposite"][nodes])
        enters = self.sections.length[nodes] != NONE
        entries = self._first_arc + path.train * len(self.rail.nodes) + nodes[enters]
        resources = np.concatenate([stays["cell"][stay], borders, entries])
        return np.sort(resources.astype(np.int64) << STEP_BITS | np.concatenate([held, steps, steps[enters]]))

    def is_arc(self, claims: Longs) -> Flags:
        return claims >> STEP_BITS >= self._first_arc

    def arcs(self, claims: Longs) -> Records:
        """These claims, which must be arcs, with their headway times."""
        trains, entries = np.divmod((claims >> STEP_BITS) - self._first_arc, len(self.rail.nodes))
        for entry in np.unique(entries[self._round_trips[entries] == 0]).tolist():
            self._round_trips[entry] = round_trip(self.rail, entry)
        pace, length = self.rail.journeys["steps_per_cell"][trains].astype(np.int64), self.sections.length[entries]
        last_stay = np.where(self.sections.far_end[entries] == self.rail.journeys["target"][trains], 1, pace)
        arcs = np.zeros(len(claims), ARC)
        arcs["section"], arcs["entry"], arcs["train"] = self.sections.of_border[entries], entries, trains
        arcs["step"], arcs["approach"] = claims & STEP_MASK, self.headway + pace
        arcs["followed"] = np.where(length > 0, pace, last_stay) + self.headway
        arcs["opposed"], arcs["reversed"] = length * pace + last_stay, (length + 1) * pace
        arcs["repeated"] = self._round_trips[entries] * pace
        return arcs

    def tolls(self, claims: Longs, prices: Doubles) -> Records:
        """Tolls under which each path pays the prices of its claims."""
        claims, prices = claims[prices > 0], prices[prices > 0]
        resources, steps, nodes = claims >> STEP_BITS, claims & STEP_MASK, self.rail.nodes
        arc, cell = self.is_arc(claims), resources < self._first_border
        border = ~arc & ~cell
        trains, entries = np.divmod(resources[arc] - self._first_arc, len(nodes))
        other_way = self._first_border + nodes["opposite"][resources[border] - self._first_border]
        parts = [
            toll_table(resources[~arc], steps[~arc], EVERY_TRAIN, prices[~arc]),
            toll_table(other_way, steps[border], EVERY_TRAIN, prices[border]),
            toll_table(self._first_border + entries, steps[arc], trains, prices[arc]),
            *self._headway_tolls(resources[cell], steps[cell], prices[cell]),
        ]
        tolls = np.concatenate(parts, dtype=TOLL)
        return tolls[np.lexsort((tolls["step"], tolls["resource"]))]

    def _headway_tolls(self, cells: Longs, steps: Longs, prices: Doubles) -> list[Records]:
        """The headway is paid on leaving a cell: at the border, or on arrival if the cell is the target."""
        claim, leave = spread(steps - self.headway + 1, steps + 1)
        cells, prices = cells[claim], prices[claim]
        way, nodes = spread(self.rail.cells["first_node"][cells], self.rail.cells["end_node"][cells])
        by_target = np.argsort(self.rail.journeys["target"])
        targets = self.rail.journeys["target"][by_target]
        end, place = spread(np.searchsorted(targets, cells), np.searchsorted(targets, cells + 1))
        return [
            toll_table(self._first_border + self.rail.nodes["opposite"][nodes], leave[way], EVERY_TRAIN, prices[way]),
            toll_table(cells[end], leave[end] - 1, by_target[place], prices[end]),
        ]


def matches(claimed: Sequence[Longs], claims: Longs) -> tuple[Longs, Longs, Doubles]:
    """The nonzeros of the matrix that counts how often each path makes each claim: paths, claims and counts."""
    ends = np.cumsum([0, *map(len, claimed)])
    found = _matches(np.concatenate([claims[:0], *claimed]), ends, claims)
    return found[:, 0], found[:, 1], found[:, 2].astype(np.float64)


@kernel
def _matches(claimed: Longs, ends: Longs, claims: Longs) -> Longs:
    found, size = np.empty((len(claimed), 3), np.int64), 0
    for path in range(len(ends) - 1):
        for index in range(len(claims)):
            first = last = first_from(claimed, ends[path], ends[path + 1], claims[index])
            while last < ends[path + 1] and claimed[last] == claims[index]:
                last += 1
            if last > first:
                found[size, 0], found[size, 1], found[size, 2] = path, index, last - first
                size += 1
    return found[:size]
