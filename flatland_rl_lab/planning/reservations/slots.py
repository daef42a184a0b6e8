"""Each cell's slots in order of time, packed into one pool. Compiled code reads one as ``slots[cell, place]``.

Invariant: the used part of the pool is a row of blocks, each a header and then room for some slots. A cell's shelf
points into its block. A cell that outgrows it gets a larger one at the end, and the old one lies idle until the pool
runs out and is packed.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from flatland_rl_lab._jit import Record, Records, inline, inner, record
from flatland_rl_lab.sim.memory import sparse_zeros

SLOT = record(
    enter="i4",
    leave="i4",  # the first step on which another train may enter
    train="i4",  # in a header, the block's cell
    visit="i4",  # its index in the train's route; in a header, the block's room
)
_SHELF = record(first="i4", count="i4", room="i4")
_LEAST_ROOM = 7


class _Slots(NamedTuple):
    shelves: Records
    """One for each cell, and a last one whose ``first`` is the end of the used pool."""
    pool: Records

    def __getitem__(self, where: tuple[int, int]) -> Record:  # type: ignore[override]
        cell, place = where
        return self.pool[self.shelves[cell]["first"] + place]


Slots = Any
"""A `_Slots`. Type checkers take every index into a tuple for one of its fields."""


@overload(operator.getitem, strict=False, jit_options={"forceinline": True, "_nrt": False})
def _compile_getitem(slots: Any, where: Any) -> Callable[..., Record] | None:
    return _Slots.__getitem__ if getattr(slots, "instance_class", None) is _Slots else None


def new_slots(cells: int, in_all: int, in_a_cell: int) -> Slots:
    """Room for ``in_all`` slots at a time, of which no cell has more than ``in_a_cell``."""
    size = in_all + 2 * in_a_cell + (cells + 1) * (_LEAST_ROOM + 1)
    return _Slots(np.zeros(cells + 1, _SHELF), sparse_zeros((size,), SLOT))


@inline
def slot_count(slots: Slots, cell: int) -> int:
    return slots.shelves[cell].count


@inline
def first_from(slots: Slots, cell: int, step: int, guess: int) -> int:
    """The place of the cell's first slot that begins at ``step`` or later.

    Neighbouring cells mostly see the same trains, so the place in the cell before makes a good ``guess``.
    """
    first, low, high = slots.shelves[cell].first, 0, slot_count(slots, cell)
    guess = min(guess, high)
    if guess < high and slots.pool[first + guess].enter < step:
        low = guess + 1
    elif guess > 0 and slots.pool[first + guess - 1].enter >= step:
        high = guess - 1
    else:
        return guess
    while low < high:
        middle = (low + high) >> 1
        if slots.pool[first + middle].enter < step:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def insert_slot(slots: Slots, cell: int, place: int) -> Record:
    """Make way at ``place``, and return the slot there, to be filled in."""
    shelf = slots.shelves[cell]
    if shelf.count == shelf.room:
        _grow(slots, cell)
    _move(slots.pool, shelf.first + place, shelf.first + place + 1, shelf.count - place)
    shelf.count += 1
    return slots[cell, place]


@inline
def remove_slot(slots: Slots, cell: int, place: int) -> None:
    shelf = slots.shelves[cell]
    shelf.count -= 1
    _move(slots.pool, shelf.first + place + 1, shelf.first + place, shelf.count - place)


@inner
def clear_slots(slots: Slots) -> None:
    for cell in range(len(slots.shelves)):
        slots.shelves[cell].count = 0


@inner
def _grow(slots: Slots, cell: int) -> None:
    room, end = max(2 * slot_count(slots, cell), _LEAST_ROOM), slots.shelves[-1]
    if end.first + 1 + room > len(slots.pool):
        _pack(slots)
    _append_block(slots, cell, room)


@inline
def _pack(slots: Slots) -> None:
    """Close up the blocks in use, and leave them no spare room."""
    start, used = 0, slots.shelves[-1].first
    slots.shelves[-1].first = 0
    while start < used:
        cell, room = slots.pool[start].train, slots.pool[start].visit
        if slots.shelves[cell].first == start + 1:
            _append_block(slots, cell, slot_count(slots, cell))
        start += 1 + room


@inline
def _append_block(slots: Slots, cell: int, room: int) -> None:
    shelf, end = slots.shelves[cell], slots.shelves[-1]
    header = slots.pool[end.first]
    header.train, header.visit = cell, room
    _move(slots.pool, shelf.first, end.first + 1, shelf.count)
    shelf.first, shelf.room = end.first + 1, room
    end.first += 1 + room


@inline
def _move(pool: Records, source: int, target: int, count: int) -> None:
    """Unsigned indices spare Numba's test for negative ones, so that each loop becomes a ``memmove``."""
    if target < source:
        for offset in range(count):
            pool[np.uint64(target + offset)] = pool[np.uint64(source + offset)]
    else:
        for offset in range(count - 1, -1, -1):
            pool[np.uint64(target + offset)] = pool[np.uint64(source + offset)]
