"""The teacher with no learner: a plan with a bound, and demonstrations for a learner of your own."""

import numpy as np

import flatland_rl_lab as lab
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.planning.validator import validate

scenario = lab.MapPool(networks=1, max_side=35, max_trains=12, timetabled=0)(np.random.default_rng(0))

result = SOLVERS["teacher"]().solve(scenario, objective="sum_of_costs", time_limit=1)
validate(scenario, result.plan)
print(f"{result.status}: the arrival steps add up to {result.cost}, and to at least {result.bound} in any plan")

shown = lab.demonstrations(task="timed", episodes=1, maps=scenario)
print(f"{len(shown.observations)} decisions; left, right, stop: {np.bincount(shown.decisions['label'], minlength=3)}")
