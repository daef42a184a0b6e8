"""Where the trains that wait to depart want to go, and what it costs them when another train takes that track."""

import numpy as np

from flatland_rl_lab._jit import Records, inline, inner, record
from flatland_rl_lab.planning.reservations.routes import Routes
from flatland_rl_lab.sim.railway import Railway, best_branch, branch_to, distance

DEMAND = record(
    crossing="i4",  # waiting trains whose shortest path crosses this node's border
    onward=("i4", 2),  # those of them that go on by each branch
)


def new_demand(rail: Railway) -> Records:
    return np.zeros(len(rail.nodes), DEMAND)


@inner
def add_demand(rail: Railway, demand: Records, train: int, count: int) -> None:
    """Add the train's shortest path with a ``count`` of 1, or take it away with -1."""
    start = node = rail.journeys[train].start
    for _ in range(distance(rail, train, start)):
        branch = best_branch(rail, train, node)
        if node != start:
            demand[node].onward[branch] += count
        node = rail.nodes[node].exits[branch]
        demand[node].crossing += count


@inline
def oncoming(rail: Railway, demand: Records, routes: Routes, row: int, index: int) -> int:
    """How many waiting trains would run into the route head on, meeting it first at the border of visit ``index``.

    Summed over a route, this counts a waiting train once for each stretch of track that the two share.
    """
    against = rail.nodes[routes.visits[row, index].node].opposite
    trains = demand[against].crossing
    if trains > 0 and index + 1 < routes.spans[row].end:
        before = rail.nodes[routes.visits[row, index + 1].node].opposite
        trains -= demand[before].onward[branch_to(rail, before, against)]
    return trains
