"""The parts of column generation, against enumeration."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings

from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Tariff, close_track, left_out
from flatland_rl_lab.planning.exact.columns.pricing import EVERY_TRAIN, TOLL, Pricer
from flatland_rl_lab.planning.exact.columns.relaxation import Model, Relaxation
from flatland_rl_lab.planning.exact.columns.search import ColumnSearch
from flatland_rl_lab.planning.solvers import ColumnGenerationSolver, PrioritizedSolver
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import Train, load_cases
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn, seeds
from tests.planning.brute_force import all_paths, lp_over_all_paths, optimum
from tests.planning.support import tiny_scenario

PENALTY = 100


def tariff_of(scenario):
    return Tariff(np.zeros(len(scenario.trains), np.int64), scenario.max_steps, PENALTY)


def relax(scenario, head_on):
    """The value of the relaxation, and its bound after each iteration."""
    model = Model(Pricer(build_railway(scenario)), tariff_of(scenario), head_on)
    relaxation, bounds = Relaxation(model, [left_out(train) for train in range(len(scenario.trains))]), []
    while relaxation.iterate(Allowance(Budget(60))):
        bounds.append(relaxation.bound)
    return relaxation.master.value, [*bounds, relaxation.bound]


@settings(max_examples=40)
@given(seeds)
def test_the_relaxation_equals_the_lp_over_all_paths(seed):
    scenario = tiny_scenario(seed, trains=5, max_steps=10)
    expected = lp_over_all_paths(scenario, scenario.max_steps + PENALTY)
    value, bounds = relax(scenario, head_on=False)
    assert value == pytest.approx(expected)
    assert bounds[-1] == pytest.approx(expected)
    assert max(bounds) <= expected + 1e-6


@settings(max_examples=60)
@given(seeds)
def test_head_on_rows_cut_off_no_best_plan(seed):
    scenario = tiny_scenario(seed, trains=2, max_steps=20)
    missing, cost = optimum(scenario, "sum_of_costs")
    assert relax(scenario, head_on=True)[0] <= cost + PENALTY * missing + 1e-6


def test_head_on_rows_close_the_gap_on_single_track():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)))
    assert relax(scenario, head_on=False)[0] < 16
    assert relax(scenario, head_on=True)[0] == pytest.approx(20)


@settings(max_examples=60)
@given(seeds)
def test_pricing_finds_the_cheapest_path_around_a_fixed_train(seed):
    scenario, rng = tiny_scenario(seed, trains=2, max_steps=12), np.random.default_rng(seed)
    rail, tariff = build_railway(scenario), tariff_of(scenario)
    pricer, places = Pricer(rail), rail.cells[["row", "column"]].tolist()
    prices = rng.uniform(0, 4, (len(places), 13)) * (rng.random((len(places), 13)) < 0.3)
    tolls = np.array([(cell, step, EVERY_TRAIN, prices[cell, step]) for cell, step in np.argwhere(prices)], TOLL)
    fixed = pricer.cheapest(1, tariff, tolls, close_track(rail, []), math.inf)[1] or left_out(1)
    taken = {step: places[stay["cell"]] for stay in fixed.stays for step in range(stay["enter"], stay["leave"])}

    def price_of(path):
        for step, (old, new) in enumerate(pairwise(path), 1):
            if new and (taken.get(step) == new or (old and (taken.get(step - 1), taken.get(step)) == (new, old))):
                return math.inf
        return len(path) - 1 + sum(prices[places.index(cell), step] for step, cell in enumerate(path) if cell)

    expected = min(map(price_of, all_paths(scenario, scenario.trains[0])), default=math.inf)
    assert pricer.cheapest(0, tariff, tolls, close_track(rail, [fixed]), math.inf)[0] == pytest.approx(expected)


def test_a_dive_finds_a_plan_with_no_first_columns():
    scenario = SMALL_POOL.on_network(0, np.random.default_rng(1))
    scenario = replace(scenario, trains=scenario.trains[:6], max_steps=200)
    search = ColumnSearch(scenario, build_railway(scenario), "sum_of_costs", seed=0)
    search.raise_bound(Allowance(Budget(60, iterations=2000)))
    validate(scenario, search.plan())
    assert search.plan().arrived == 6


def test_groups_improve_a_plan_without_neighbourhood_search():
    scenario = SMALL_POOL.on_network(0, np.random.default_rng(1))
    result = ColumnGenerationSolver(lns_share=0, bound_share=0).solve(scenario, iterations=300)
    validate(scenario, result.plan)
    assert result.cost < PrioritizedSolver().solve(scenario).cost


def test_a_share_draws_on_its_parent():
    whole = Allowance(Budget(60, iterations=10))
    part = whole.share(0.5, at_most=3)
    assert [part.take() for _ in range(4)] == [True, True, True, False]
    assert whole.share(1).budget.iterations == 7


def test_round1_gaps_are_within_one_percent(cases):
    for scenario in load_cases(cases / "round1"):
        result = ColumnGenerationSolver().solve(scenario, iterations=1000)
        assert result.plan.arrived == len(scenario.trains)
        assert result.bound >= 0.99 * result.cost, scenario.name
