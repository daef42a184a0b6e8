"""Exact answers for tiny scenarios, straight from the grid. Nothing here is shared with the solvers."""

import functools
import itertools
from collections import defaultdict

import highspy
import numpy as np

WAITING, GONE = "waiting", "gone"
AHEAD = [(-1, 0), (0, 1), (1, 0), (0, -1)]


def options(scenario, train, place, step):
    """Where a train can be at ``step``. On the map, a place is a cell, a heading and the steps it must yet stay."""
    pause = train.speed.denominator - 1
    if place == WAITING:
        return [WAITING] + ([(train.start, train.heading, pause)] if step > max(train.earliest_departure, 1) else [])
    if place == GONE or place[0] == train.target:
        return [GONE]
    cell, heading, stay = place
    ways = [way for way in range(4) if not stay and int(scenario.grid[cell]) & 1 << 15 - 4 * heading - way]
    moves = [((cell[0] + AHEAD[way][0], cell[1] + AHEAD[way][1]), way, pause) for way in ways]
    return [(cell, heading, max(stay - 1, 0)), *moves]


def cell_of(place):
    return None if place in (WAITING, GONE) else place[0]


def collide(before, after):
    moves = [(cell_of(old), cell_of(new)) for old, new in zip(before, after, strict=True) if cell_of(new)]
    return any(one[1] == other[1] or one == other[::-1] for one, other in itertools.combinations(moves, 2))


def optimum(scenario, objective):
    """The fewest trains that must be left out, and the least cost with so few."""
    trains, limit = scenario.trains, scenario.max_steps

    def charge(cost, train, step):
        if objective == "makespan":
            return max(cost, step)
        due = 0 if objective == "sum_of_costs" else limit if train.latest_arrival is None else train.latest_arrival
        return cost + max(step - due, 0)

    collides = functools.cache(collide)  # the same moves come up on step after step
    costs = {(WAITING,) * len(trains): 0}
    for step in range(1, limit + 1):
        reached = {}
        for before, cost in costs.items():
            choices = [options(scenario, train, place, step) for train, place in zip(trains, before, strict=True)]
            for after in itertools.product(*choices):
                if not collides(before, after):
                    home = [train for train, place in zip(trains, after, strict=True) if cell_of(place) == train.target]
                    total = functools.reduce(functools.partial(charge, step=step), home, cost)
                    reached[after] = min(total, reached.get(after, total))
        costs = reached

    def outcome(places, cost):
        out = [t for t, place in zip(trains, places, strict=True) if place != GONE and cell_of(place) != t.target]
        return len(out), functools.reduce(functools.partial(charge, step=limit), out, cost)

    return min(itertools.starmap(outcome, costs.items()))


def all_paths(scenario, train):
    """Every way for a train to arrive in time, as its cell, or None, on each step from 0 on."""
    partial, complete = [[WAITING]], []
    for step in range(1, scenario.max_steps + 1):
        partial = [[*path, place] for path in partial for place in options(scenario, train, path[-1], step)]
        complete += [[cell_of(place) for place in path] for path in partial if cell_of(path[-1]) == train.target]
        partial = [path for path in partial if cell_of(path[-1]) != train.target]
    return complete


def lp_over_all_paths(scenario, cost_of_leaving_out):
    """The least sum of arrival steps when trains may be split over paths, with every position and swap row."""
    costs, rows = [], defaultdict(list)
    for handle, train in enumerate(scenario.trains):
        for path in [[], *all_paths(scenario, train)]:
            rows["train", handle].append(len(costs))
            for step, (old, new) in enumerate(itertools.pairwise(path)):
                if new:
                    rows["position", new, step].append(len(costs))
                if old and old != new:
                    rows["swap", frozenset((old, new)), step].append(len(costs))
            costs.append(len(path) - 1 if path else cost_of_leaving_out)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    for cost in costs:
        highs.addCol(cost, 0, np.inf, 0, [], [])
    for name, columns in rows.items():
        highs.addRow(1 if name[0] == "train" else 0, 1, len(columns), columns, np.ones(len(columns)))
    highs.run()
    return highs.getObjectiveValue()
