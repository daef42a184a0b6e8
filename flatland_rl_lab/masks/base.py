"""What a mask is: settings that make a NamedTuple of arrays for each episode, and some operations on that tuple."""

from abc import abstractmethod
from typing import Any, ClassVar

from flatland_rl_lab._jit import Ints, Operation, Record, Records, inline, record
from flatland_rl_lab._plugins.registry import Part
from flatland_rl_lab.planning.reservations.routes import Routes, arrival, count_halts
from flatland_rl_lab.planning.search.costs import POINT, cost_on_the_way
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import State, has_stops_ahead

STOP = 2
"""The third choice, after the branches `LEFT` and `RIGHT`."""

OFFER = record(
    allowed="?",
    held="?",  # the train holds a route by this branch already; of a stop, that its route halts here
    arrival="i4",  # the step on which it would arrive
    cells="i4",  # the length of the route
    track_time="i4",  # steps from now until arrival that it would spend on the map
    toll="f4",  # the steps that this choice is expected to cost the other trains together
    halts="i4",  # the stops that the route makes
    penalty="f4",  # what Flatland would charge for the stops that are left, and for forced halts
    cost="i8",  # that penalty, the lateness and the arrival in one number; see planning/search/costs.py
)
NEIGHBOUR = record(
    train="i4",  # or NONE
    apart="i4",  # in steps
)


class Mask(Part):
    """Decides which choices are allowed, and makes an offer for each. For your own, subclass `FilterMask`."""

    safe: ClassVar[bool]
    """Whether every train on the map can always still arrive. A safe mask also never lets all trains wait."""
    calls_trains: ClassVar[bool] = False
    """Whether the mask says when a train is asked. Otherwise that is before forks and joins, and while it waits."""

    @abstractmethod
    def start(self, rail: Railway) -> Any:
        """The arrays for a new episode, as a NamedTuple for which the operations below are registered."""

    def in_policy(self) -> "Mask":
        """The mask as a policy uses it, which may be slower and better than in training."""
        return self

    def asking_order(self, rail: Railway) -> Ints:
        """The order in which trains are asked within a step."""
        return fast_first(rail)


def update(mask: Any, rail: Railway, state: State) -> None:
    """Catch up with the step just played."""
    raise NotImplementedError


def offer(mask: Any, rail: Railway, state: State, demand: Records, train: int, pause: int, offers: Records) -> None:
    """Fill in ``offers[choice]`` for the allowed choices, where a stop lasts ``pause`` steps. They come in cleared."""
    raise NotImplementedError


def accept(mask: Any, rail: Railway, state: State, train: int, branch: int) -> None:
    """Give the train an allowed branch of the offer made last."""
    raise NotImplementedError


def decline(mask: Any, rail: Railway, state: State, train: int, pause: int) -> None:
    """The train stays where it is for ``pause`` steps."""
    return


def steer(mask: Any, rail: Railway, state: State, train: int) -> int:
    """The branch that a train with an accepted offer is to take in the coming step, or `NONE` if it must wait."""
    raise NotImplementedError


def expected_arrival(mask: Any, rail: Railway, state: State, train: int) -> int:
    """When a train that has not arrived is expected to; `NEVER` if it is known to be lost."""
    raise NotImplementedError


def has_news(mask: Any, train: int) -> bool:
    """Whether a train that declined to depart may get a better offer now.

    For a mask that `calls_trains`: whether any train is to be asked now.
    """
    raise NotImplementedError


def blame(mask: Any, train: int) -> tuple[int, int]:
    """The steps that others have stood because of the train, and those that it has stood in a gridlock."""
    return 0, 0


def neighbours(mask: Any, rail: Railway, state: State, train: int, offers: Records, found: Records) -> None:
    """Put the trains that the latest offer concerns into those `NEIGHBOUR` records that are further apart."""
    return


def may_be_lost(mask: Any, train: int) -> bool:
    """A quick test, which is false only for a train that is not deadlocked."""
    return True


UPDATE, OFFER_TO, ACCEPT = Operation(update), Operation(offer), Operation(accept)
DECLINE, BLAME = Operation(decline, optional=True), Operation(blame, optional=True, tiny=True)
NEIGHBOURS, MAY_BE_LOST = Operation(neighbours, optional=True), Operation(may_be_lost, optional=True, tiny=True)
STEER, EXPECTED_ARRIVAL, HAS_NEWS = (Operation(tiny, tiny=True) for tiny in (steer, expected_arrival, has_news))


@inline
def describe_route(rail: Railway, state: State, train: int, routes: Routes, row: int, branch_offer: Record) -> None:
    """Allow a branch, and fill in what follows from its drafted route."""
    branch_offer.allowed = True
    branch_offer.arrival = arrival(routes, row)
    branch_offer.cells = routes.spans[row].end - 1
    branch_offer.track_time = branch_offer.arrival - max(routes.visits[row, 0].enter, state.clock[0].now)
    if has_stops_ahead(rail, state, train) or rail.rules[0].collision_factor > 0:
        branch_offer.halts = count_halts(routes, row)
        branch_offer.penalty = cost_on_the_way(rail, state, train, routes, row) / POINT
