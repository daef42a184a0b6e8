"""Tuples passed by address, and callees that have no machine code of their own, behave as they do in Numba."""

import numba
import numpy as np

from flatland_rl_lab._jit import inline, inner, kernel
from flatland_rl_lab.envs.core.rounds import Buffers


def buffers(first):
    return Buffers(np.array([first]), np.array([first + 1.0]), 0, 0, True)


@inline
def _rebuilt(given):
    return Buffers(given.envs, given.trains, given.offers + 1, given.accounts, not given.counts)


@inner
def _difference(one, other):
    one.envs[0] += 1
    return 100 * (one.offers - other.offers) + other.envs[0] - one.envs[0]


@inner
def _walk(given, other, turns):
    """Each turn builds a tuple where the last turn did, and swaps two that came by address."""
    total, kept = 0, given
    for _ in range(turns):
        before, kept = kept, _rebuilt(kept)
        given, other = other, given
        total = 3 * total + _difference(kept, before) + _difference(given, other) + kept.counts
    return total


@kernel
def _walk_on(given, other):
    return _walk(given, other, 5)


@inner
def _show(number):
    print(number)


@kernel
def _show_twice(number):
    _show(number)
    _show(number + 1)


def test_tuples_keep_their_values_when_they_are_rebuilt_and_swapped():
    expected = _walk(buffers(0), buffers(10), 5)  # which runs as Python
    assert _walk_on(buffers(0), buffers(10)) == expected


def test_a_users_numba_code_can_call_ours():
    expected = _walk(buffers(0), buffers(10), 5)
    assert numba.njit(lambda given, other: _walk(given, other, 5))(buffers(0), buffers(10)) == expected
    assert numba.njit(lambda given, other: _walk_on(given, other))(buffers(0), buffers(10)) == expected


def test_an_inner_function_can_print(capsys):
    _show_twice(7)
    assert capsys.readouterr().out == "7\n8\n"
