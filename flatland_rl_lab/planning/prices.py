"""What track and requests are worth, in the units of the objective: the dual solution of a relaxation."""

from typing import NamedTuple

from flatland_rl_lab.scenarios.track import Position


class TrackPrice(NamedTuple):
    cells: tuple[Position, ...]
    """One junction, or the plain track between two."""
    price: float
    """The most in tolls that it can earn. A bottleneck is dear, and track with room to spare is free."""


class RequestPrice(NamedTuple):
    alone: int
    """What the train costs with the map to itself."""
    price: float
    """The cost and tolls of its cheapest path. Neither figure exceeds the cost of leaving the train out."""


class Prices(NamedTuple):
    """The request prices less the track prices are a lower bound on the cost."""

    tracks: tuple[TrackPrice, ...]
    """Those with a price, dearest first."""
    requests: tuple[RequestPrice, ...]
    settled: bool
    """False if the budget ended first. The prices are then those of the best bound so far."""
