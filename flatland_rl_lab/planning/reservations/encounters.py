"""The trains that come just before and just after a route in its cells, and the buffers between them."""

import numpy as np

from flatland_rl_lab._jit import NEVER, NONE, Records, inline, inner, record
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.planning.reservations.slots import first_from, slot_count
from flatland_rl_lab.planning.reservations.timetable import Timetable
from flatland_rl_lab.sim.railway import Railway

WIDEST_BUFFER = 60
"""In steps. Few malfunctions last longer, so trains further apart than this do not count as meeting."""

ENCOUNTER = record(
    train="i4",
    goes_first="?",  # the other train does
    oncoming="?",  # it runs the other way, or across
    step="i4",  # on which ours first enters a cell that they share
    buffer="i4",  # the delay that the first of the two can have now without holding up the second there
    cells="i4",  # in which one follows the other
)


def new_encounters(count: int) -> Records:
    return np.zeros(count, ENCOUNTER)


@inner
def list_encounters(timetable: Timetable, rail: Railway, train: int, found: Records, delay: int, widest: int) -> int:
    """Fill ``found`` with the first ones on a booked train's route, and return their number.

    The list ends where the route's own waits have made up for such a ``delay``, or soon after it is full. It leaves
    out the trains with more of a buffer than ``widest``.
    """
    slots, routes, span = timetable.slots, timetable.routes, timetable.routes.spans[train]
    count, place, waited, filled_at = 0, 0, 0, NEVER
    for index in range(max(span.current, 0), span.end):
        visit, is_last = routes.visits[train, index], index + 1 == span.end
        leave = visit.enter + 1 if is_last else routes.visits[train, index + 1].enter
        if index != span.current and not is_last:
            waited += leave - visit.enter - visit.stay
        if count == len(found):
            filled_at = min(filled_at, visit.enter)
        if waited >= delay or visit.enter > filled_at + widest:
            break
        cell = rail.nodes[visit.node].cell
        place = first_from(slots, cell, visit.enter, place)
        for other in (place - 1, place + 1):
            if 0 <= other < slot_count(slots, cell) and slots[cell, other].train != train:
                slot, goes_first = slots[cell, other], other < place
                buffer = visit.enter - slot.leave if goes_first else waited + slot.enter - timetable.margin - leave
                if buffer <= widest:
                    oncoming = routes.visits[slot.train, slot.visit].node != visit.node
                    count = _note(found, count, slot.train, goes_first, oncoming, visit.enter, max(buffer, 0))
    return count


@inline
def _note(found: Records, count: int, train: int, goes_first: bool, oncoming: bool, step: int, buffer: int) -> int:
    for number in range(count - 1, NONE, -1):
        known = found[number]
        if known.train == train and known.goes_first == goes_first:
            known.buffer, known.cells = min(known.buffer, buffer), known.cells + 1
            known.oncoming &= oncoming
            return count
    if count == len(found):
        return count
    new = found[count]
    new.train, new.goes_first, new.oncoming = train, goes_first, oncoming
    new.step, new.buffer, new.cells = step, buffer, 1
    return count + 1


@inline
def time_to_spare(routes: Routes, row: int) -> int:
    """The steps for which a route waits after its next move: a delay of up to so many leaves its arrival as it is."""
    spare = 0
    for index in range(routes.spans[row].current + 1, routes.spans[row].end - 1):
        spare += routes.visits[row, index + 1].enter - routes.visits[row, index].enter - routes.visits[row, index].stay
    return spare
