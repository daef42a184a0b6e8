"""Headways, profits and prices. What path coupling shares with other solvers is tested in ``test_solvers.py``."""

import itertools
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.planning.exact.columns.paths import Tariff, close_track
from flatland_rl_lab.planning.exact.columns.pricing import Pricer
from flatland_rl_lab.planning.exact.coupling.claims import Claims, matches
from flatland_rl_lab.planning.solvers.path_coupling import PathCouplingSolver
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, LINE, UNIT_SPEEDS, WEST, drawn, random_scenario
from tests.planning.brute_force import all_paths, optimum
from tests.planning.support import BOTTLENECK, tiny_scenario

HEAD_ON = Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1))


def held(timeline, headway):
    """How often a train holds each cell on each step, from its cell or None on each step."""
    counts, step = Counter(), 0
    for cell, stay in itertools.groupby(timeline):
        length = len(list(stay))
        counts.update((cell, step + later) for later in range(length + headway) if cell)
        step += length
    return counts


def timeline_of(moves):
    stays = [[here[:2]] * (there.step - here.step) for here, there in itertools.pairwise(moves)]
    return [None] * moves[0].step + [*itertools.chain(*stays), moves[-1][:2]]


def keeps_headway(plan, headway):
    counts = sum((held(timeline_of(moves), headway) for moves in plan.moves if moves), Counter())
    return set(counts.values()) <= {1}


def best_with_headway(scenario, headway, profits):
    """Every pair of paths for two trains. With a headway of one or more, a swap holds a cell twice as well."""
    choices = []
    for train, profit in zip(scenario.trains, profits, strict=True):
        paths = [(len(path) - 1, held(path, headway)) for path in all_paths(scenario, train)]
        choices.append([(profit, set()), *((cost, set(cells)) for cost, cells in paths if max(cells.values()) == 1)])
    return min(one[0] + other[0] for one, other in itertools.product(*choices) if one[1].isdisjoint(other[1]))


def best_with_profits(scenario, objective, profits):
    costs = [sum(profits)]
    for runs in itertools.product([False, True], repeat=len(profits)):
        if any(runs):
            left_out, cost = optimum(
                replace(scenario, trains=tuple(itertools.compress(scenario.trains, runs))), objective
            )
            if not left_out:
                costs.append(cost + sum(profit for profit, run in zip(profits, runs, strict=True) if not run))
    return min(costs)


@pytest.mark.parametrize(("profits", "arrivals"), [((30, 20), [7, None]), ((20, 30), [None, 7])])
def test_the_less_profitable_of_two_requests_that_cannot_both_run_is_declined(profits, arrivals):
    result = PathCouplingSolver(profits=profits).solve(drawn(LINE, *HEAD_ON, max_steps=9))
    assert result.plan.arrivals == arrivals
    assert (result.status, result.cost, result.bound) == ("optimal", 7 + 20, 7 + 20)


@pytest.mark.parametrize(("profit", "arrived", "cost"), [(6, 0, 6 + 6), (12, 1, 7 + 12), (14, 2, 7 + 13)])
def test_a_request_runs_only_if_its_profit_covers_its_cost(profit, arrived, cost):
    result = PathCouplingSolver(profits=profit).solve(drawn(LINE, *HEAD_ON))
    assert (result.status, result.plan.arrived, result.cost) == ("optimal", arrived, cost)


def test_branching_prefers_two_modest_requests_to_the_richest():
    eastbound, westbound = HEAD_ON
    scenario = drawn(LINE, westbound, eastbound, eastbound, max_steps=9)
    result = PathCouplingSolver(profits=(30, 25, 25), start_share=0, headway=1).solve(scenario, iterations=100)
    assert (result.status, result.cost, result.plan.arrivals[0]) == ("optimal", 30 + 7 + 9, None)


def test_with_profits_no_time_is_a_timeout_and_too_few_steps_is_not_infeasible():
    solver = PathCouplingSolver(profits=50)
    result = solver.solve(drawn(LINE, *HEAD_ON), time_limit=0)
    assert (result.status, result.plan, result.bound) == ("timeout", None, 14)
    result = solver.solve(drawn(LINE, *HEAD_ON, max_steps=5))
    assert (result.status, result.cost) == ("optimal", 100)


@pytest.mark.parametrize("objective", ["sum_of_costs", "lateness"])
def test_profits_against_brute_force(objective):
    proved = 0
    for seed in range(20):
        scenario = tiny_scenario(seed, 2, 16)
        profits = np.random.default_rng(seed).integers(20 if objective == "sum_of_costs" else 8, size=2).tolist()
        result = PathCouplingSolver(profits=profits).solve(scenario, objective, iterations=100)
        validate(scenario, result.plan)
        assert result.bound <= best_with_profits(scenario, objective, profits) <= result.cost, seed
        proved += result.status == "optimal"
    assert proved >= 18


def test_headways_against_brute_force():
    proved = 0
    for seed in range(40):
        scenario, headway, profits = tiny_scenario(seed, 2, 11), 1 + seed % 3, (30, 40)
        result = PathCouplingSolver(headway, profits).solve(scenario, iterations=100)
        assert result.bound <= best_with_headway(scenario, headway, profits) <= result.cost, seed
        proved += result.status == "optimal"
    assert proved >= 36


@pytest.mark.parametrize("seed", range(20))
def test_plans_are_valid_and_keep_the_headway(seed):
    scenario, headway = random_scenario(seed, max_trains=6, max_steps=200, speeds=UNIT_SPEEDS), 1 + seed % 4
    result = PathCouplingSolver(headway).solve(scenario, iterations=40)
    validate(scenario, result.plan)
    assert keeps_headway(result.plan, headway)
    assert result.bound <= result.cost


@pytest.mark.parametrize("headway", [0, 1, 4])
def test_a_train_follows_exactly_the_headway_behind(headway):
    result = PathCouplingSolver(headway).solve(drawn(LINE, HEAD_ON[0], HEAD_ON[0]))
    assert (result.status, sorted(result.plan.arrivals)) == ("optimal", [7, 8 + headway])
    assert not keeps_headway(result.plan, headway + 1)


def test_a_train_that_turns_back_waits_for_its_own_headway():
    scenario = drawn(LINE, Train((0, 6), EAST, (0, 4)))
    assert [PathCouplingSolver(headway).solve(scenario, iterations=50).cost for headway in (0, 1, 3)] == [6, 6, 8]


def test_a_headway_that_leaves_no_room_is_proved_infeasible():
    scenario = drawn(LINE, *HEAD_ON, max_steps=13)
    assert [PathCouplingSolver(headway).solve(scenario).status for headway in (0, 1)] == ["optimal", "infeasible"]


@pytest.mark.parametrize("headway", [0, 3])
def test_the_tolls_on_a_path_are_the_prices_of_its_claims(headway):
    for seed in range(10):
        rail, rng = build_railway(random_scenario(seed, max_steps=300, speeds=UNIT_SPEEDS)), np.random.default_rng(seed)
        claims, pricer, limited = Claims(rail, headway), Pricer(rail), np.zeros(0, np.int64)
        tariff = Tariff(np.zeros(len(rail.journeys), np.int64), rail.max_steps, 0)
        for train in rng.integers(len(rail.journeys), size=6):
            prices = rng.uniform(0, 0.2, len(limited))
            price, path = pricer.cheapest(train, tariff, claims.tolls(limited, prices), close_track(rail, []), np.inf)
            _, rows, counts = matches([claims.of(path)], limited)
            assert price == pytest.approx(tariff.cost(path) + counts @ prices[rows])
            limited = np.union1d(limited, claims.of(path))


def test_prices_are_highest_on_a_single_track_bottleneck_and_add_up_to_the_bound():
    result = PathCouplingSolver().solve(BOTTLENECK)
    tracks, requests, settled = result.prices
    assert settled
    assert tracks[0].cells == tuple((1, column) for column in range(6, 14))
    assert tracks[0].price > sum(track.price for track in tracks[1:])
    bound = sum(request.price for request in requests) - sum(track.price for track in tracks)
    assert sum(request.alone for request in requests) < result.bound == np.ceil(bound - 1e-4)


def test_track_with_room_to_spare_is_free_even_beside_a_ring_that_no_train_reaches():
    trains = Train((0, 1), EAST, (0, 6), speed=Fraction(1, 2)), Train((0, 6), WEST, (0, 1), earliest_departure=30)
    prices = PathCouplingSolver().solve(drawn(f"{LINE}\n┌┐......\n└┘......", *trains)).prices
    assert prices.tracks == ()
    assert prices.requests == ((12, 12), (36, 36))


@pytest.mark.parametrize(
    ("settings", "objective", "named"),
    [
        ({"headway": -1}, "lateness", "solver.headway"),
        ({"profits": [1, 2.5]}, "lateness", "solver.profits"),
        ({"profits": "high"}, "lateness", "solver.profits"),
        ({"profits": [1, 2, 3]}, "lateness", "3 entries, but drawn has 2 trains"),
        ({"profits": 5}, "makespan", "objective=sum_of_costs"),
    ],
)
def test_bad_settings_are_refused(settings, objective, named):
    with pytest.raises(LabError, match=named):
        PathCouplingSolver(**settings).solve(drawn(LINE, *HEAD_ON), objective)
