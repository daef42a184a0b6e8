"""The parts of the plan that the planner and ``mask=planned`` share."""

from dataclasses import replace

import numpy as np
from hypothesis import given, reject, settings

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.first_plans import best_first_plan
from flatland_rl_lab.planning.lns.improve import UNLIMITED
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.reservations.closing_up import close_up
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.sim.railway import build_railway
from tests.maps import SMALL_POOL, any_scenario, random_lines, seeds


def railway(scenario):
    try:
        return build_railway(scenario)
    except ScenarioError:  # the cut has left no loose end
        reject()


@settings(max_examples=60)
@given(seeds)
def test_closing_up_keeps_a_plan_valid_and_makes_no_move_later(seed):
    scenario = any_scenario(seed, max_trains=12, max_steps=5_000)
    optimiser = RouteOptimiser(railway(scenario), "score")
    optimiser.complete()
    before = optimiser.routes.visits["enter"].copy()
    close_up(optimiser.lns.timetable, optimiser.rail, optimiser.state)
    assert (optimiser.routes.visits["enter"] <= before).all()
    validate(scenario, optimiser.plan())


def test_closing_up_brings_departures_forward():
    optimiser = RouteOptimiser(build_railway(replace(SMALL_POOL, min_crowding=6)(np.random.default_rng(0))))
    optimiser.complete()
    before = optimiser.routes.visits["enter"][:, 0].sum()
    close_up(optimiser.lns.timetable, optimiser.rail, optimiser.state)
    assert optimiser.routes.visits["enter"][:, 0].sum() < before


def test_the_best_of_several_first_plans_is_never_worse_than_prioritized_planning_and_often_better():
    gains = []
    for seed in range(10):
        scenario = replace(SMALL_POOL, min_crowding=6, max_trains=60)(np.random.default_rng(seed))
        rail = build_railway(scenario)
        plain, best = RouteOptimiser(rail), RouteOptimiser(rail)
        plain.complete()
        best_first_plan(best.lns, rail, best.state, fast_first(rail), 0, UNLIMITED)
        validate(scenario, best.plan())
        gains.append(plain.costs.sum() - best.costs.sum())
    assert min(gains) >= 0
    assert np.count_nonzero(gains) >= 3


@settings(max_examples=40)
@given(seeds)
def test_an_optimiser_takes_over_a_solvers_plan_and_can_improve_it(seed):
    scenario = random_lines(seed, max_steps=5_000, cut=False)
    plan = LnsSolver().solve(scenario, "score", iterations=10).plan
    if plan is None:
        reject()
    optimiser = RouteOptimiser(railway(scenario), "score")
    optimiser.adopt_plan(plan, scenario.width)
    assert optimiser.plan() == plan
    optimiser.improve(Budget(np.inf, 10))
    validate(scenario, optimiser.plan())
