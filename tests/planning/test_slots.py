import numpy as np

from flatland_rl_lab._jit import kernel
from flatland_rl_lab.planning.reservations.slots import first_from, insert_slot, new_slots, remove_slot


@kernel
def toggle(slots, cell, step, guess, present):
    place = first_from(slots, cell, step, guess)
    if present:
        remove_slot(slots, cell, place)
    else:
        insert_slot(slots, cell, place).enter = step


def test_cells_keep_their_slots_in_order_while_a_tight_pool_is_packed_again_and_again():
    cells, in_all, in_a_cell = 6, 60, 40
    slots, rng = new_slots(cells, in_all, in_a_cell), np.random.default_rng(0)
    expected, packings = [set() for _ in range(cells)], 0

    def change(cell, step):
        used = slots.shelves["first"][-1]
        toggle(slots, cell, step, int(rng.integers(in_a_cell)), step in expected[cell])
        expected[cell] ^= {step}
        assert slots.shelves["first"][-1] <= len(slots.pool)
        for other, steps in enumerate(expected):
            assert [slots[other, place]["enter"] for place in range(slots.shelves["count"][other])] == sorted(steps)
        return slots.shelves["first"][-1] < used

    for busy in rng.integers(cells, size=30).tolist():
        for step in rng.permutation(in_a_cell).tolist():
            packings += change(busy, step)
        for step in list(expected[busy])[3:]:
            change(busy, step)
    assert packings >= 3
