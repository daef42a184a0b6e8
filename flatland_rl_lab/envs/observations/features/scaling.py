"""Ways to turn counts and distances of any size into features of one size."""

import math

from flatland_rl_lab._jit import inline

LIMIT = 10.0
"""No feature is larger than this, either way."""


@inline
def saturating(amount: float, half: float) -> float:
    """0 for none, 0.5 at ``half``, and towards 1 beyond."""
    return amount / (amount + half)


@inline
def squashed(amount: float) -> float:
    """Like `saturating` with a half of 1, and odd."""
    return amount / (1.0 + abs(amount))


@inline
def nearness(cells: int) -> float:
    """1 for the next cell, and towards 0 further off; so 0 can stand for "none"."""
    return 8.0 / (7.0 + cells)


@inline
def logarithmic(amount: float) -> float:
    """Linear near 0, logarithmic beyond 1, and odd."""
    return math.copysign(min(math.log1p(abs(amount)), LIMIT), amount)
