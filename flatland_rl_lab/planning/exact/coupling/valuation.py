"""From the prices of single claims to those of whole tracks and requests."""

from collections import defaultdict

import numpy as np

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.planning.exact.columns.paths import STEP_BITS, Longs
from flatland_rl_lab.planning.exact.columns.rows import TOLERANCE
from flatland_rl_lab.planning.exact.coupling.relaxation import Relaxation
from flatland_rl_lab.planning.prices import Prices, RequestPrice, TrackPrice


def prices_of(relaxation: Relaxation, alone: Longs) -> Prices | None:
    """A track earns its dearest configuration, and the prices of its cells and borders on all steps."""
    if (quote := relaxation.best) is None:
        return None
    rail, sections = relaxation.claims.rail, relaxation.claims.sections
    claims, cells = relaxation.master.limited[: len(quote.prices)], len(rail.cells)
    plain = ~relaxation.claims.is_arc(claims)
    earned = np.bincount(claims[plain] >> STEP_BITS, quote.prices[plain], cells + len(rail.nodes))
    borders = np.flatnonzero(earned[cells:])
    by_section = quote.sections + np.bincount(sections.of_border[borders], earned[cells + borders], sections.total)

    # Tracks are the sections and then the junctions. A section with no cells is shared by the junctions at its ends.
    track_of_cell = np.where(sections.of_cell == NONE, sections.total + np.arange(cells), sections.of_cell)
    empty = sections.length == 0
    shares = np.bincount(sections.far_end[empty], by_section[sections.of_border[empty]] / 2, cells)
    by_track = np.bincount(track_of_cell, earned[:cells] + shares, sections.total + cells)
    by_track += np.pad(by_section, (0, cells))
    places = defaultdict(list)
    for cell in np.flatnonzero(by_track[track_of_cell] > TOLERANCE):
        places[track_of_cell[cell]].append((int(rail.cells["row"][cell]), int(rail.cells["column"][cell])))
    tracks = [TrackPrice(tuple(track_cells), float(by_track[track])) for track, track_cells in places.items()]
    requests = tuple(map(RequestPrice, alone.tolist(), quote.trains.tolist()))
    return Prices(tuple(sorted(tracks, key=lambda track: -track.price)), requests, relaxation.settled)
