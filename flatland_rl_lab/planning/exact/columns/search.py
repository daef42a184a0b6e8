"""The best plan and the best bound so far, and the two ways in which column generation improves them."""

import math
from collections.abc import Sequence

import numpy as np

from flatland_rl_lab._jit import NEVER
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.bounds import Group, merge_groups
from flatland_rl_lab.planning.exact.columns.paths import Path, Tariff, all_stays, close_track, left_out, new_path
from flatland_rl_lab.planning.exact.columns.plans import due_steps, plan_of
from flatland_rl_lab.planning.exact.columns.pricing import TOLL, Pricer
from flatland_rl_lab.planning.exact.columns.rapid_branching import dive
from flatland_rl_lab.planning.exact.columns.relaxation import Model, Relaxation
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.plan import Plan, cost_of
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.railway import Railway

_ITERATIONS_PER_GROUP = 60


class ColumnSearch:
    def __init__(self, scenario: Scenario, rail: Railway, objective: str, seed: int, head_on: bool = True) -> None:
        self.scenario, self.rail, self.objective = scenario, rail, objective
        self._head_on, self._pricer, self._rng = head_on, Pricer(rail), np.random.default_rng(seed)
        self.paths = [left_out(train) for train in range(len(rail.journeys))]
        """A valid plan."""
        self._free = self._fastest_paths()
        self.bound = self._rank(self._free)[1]
        self.infeasible = False

    @property
    def is_optimal(self) -> bool:
        return self._rank(self.paths) <= (self._rank(self._free)[0], self.bound)

    def plan(self) -> Plan:
        return plan_of(self.rail, self.paths)

    def offer(self, optimiser: RouteOptimiser) -> None:
        """Take over the optimiser's routes, unless they are worse."""
        paths = []
        for train, arrival in enumerate(optimiser.arrivals):
            route = optimiser.routes.visits[train, : optimiser.routes.spans["end"][train]]
            in_time = arrival <= self.rail.max_steps
            paths.append(new_path(self.rail, train, route["node"], route["enter"]) if in_time else left_out(train))
        self._accept(paths)

    def raise_bound(self, allowance: Allowance) -> None:
        """Solve relaxations for ever larger groups. If one comes to hold all trains, dive from it for a plan."""
        while not self.is_optimal:
            model, target = self._model(self.bound), self.bound
            for groups in merge_groups(model, self._free, self.paths, allowance):
                self._conclude(model.tariff, groups, target)
                if self.is_optimal or (self.objective == "makespan" and self.bound > target):
                    break
            else:
                if len(groups) == 1:
                    self._dive(Relaxation(model, groups[0].paths + self.paths, groups[0].rows), allowance)
                return

    def improve(self, allowance: Allowance, group_size: int) -> None:
        """Re-optimise one group of trains after another while the rest stay fixed."""
        while not self.is_optimal and allowance.take():
            model = self._model(self._rank(self.paths)[1] - 1)
            group = self._pick_group(model.tariff, group_size)
            others = [path for path in self.paths if path.train not in group]
            relaxation = Relaxation(model, [self.paths[train] for train in group], others=others)
            self._dive(relaxation, allowance.share(1, _ITERATIONS_PER_GROUP))

    def _model(self, makespan: int) -> Model:
        """For the objective ``makespan``, the model asks for the least total lateness against that step."""
        trains, limit = len(self.paths), self.rail.max_steps
        tariff = Tariff(due_steps(self.rail, self.objective, makespan), limit, trains * limit)
        return Model(self._pricer, tariff, self._head_on)

    def _fastest_paths(self) -> list[Path]:
        tariff = Tariff(np.zeros(len(self.paths), np.int64), self.rail.max_steps, 0)
        no_tolls, empty = np.zeros(0, TOLL), close_track(self.rail, [])
        return [self._pricer.cheapest(path.train, tariff, no_tolls, empty, math.inf)[1] or path for path in self.paths]

    def _conclude(self, tariff: Tariff, groups: list[Group], target: int) -> None:
        """Turn the groups' bounds under the tariff into a bound on the objective."""
        for group in groups:
            dearest_with_all_home = np.maximum(tariff.max_steps - tariff.due[group.trains], 0).sum()
            self.infeasible |= bool(group.bound > dearest_with_all_home)
        if self.objective == "makespan":  # some train of a group is as late as their mean
            bound = min(target + max(-(-group.bound // len(group.trains)) for group in groups), tariff.max_steps)
        else:  # the best plan leaves out no more trains than ours
            bound = sum(group.bound for group in groups) - tariff.penalty * self._rank(self.paths)[0]
        self.bound = max(self.bound, bound)

    def _dive(self, relaxation: Relaxation, allowance: Allowance) -> None:
        master = relaxation.master
        cutoff = master.tariff.total(self.paths[train] for train in master.seats)
        if (columns := dive(relaxation, allowance, cutoff, self._rng)) is not None:
            chosen = {master.paths[column].train: master.paths[column] for column in columns}
            self._accept([chosen.get(path.train, path) for path in self.paths])

    def _accept(self, paths: list[Path]) -> None:
        if self._rank(paths) <= self._rank(self.paths):
            self.paths = paths

    def _rank(self, paths: Sequence[Path]) -> tuple[int, int]:
        """The trains left out, and the cost."""
        arrivals = [int(path.stays["enter"][-1]) if path.arrives else self.rail.max_steps for path in paths]
        return sum(not path.arrives for path in paths), cost_of(arrivals, self.scenario, self.objective)

    def _pick_group(self, tariff: Tariff, size: int) -> list[int]:
        """A delayed train, and mostly those that use its fastest path while it could have."""
        pairs = zip(self.paths, self._free, strict=True)
        odds = np.sqrt([min(tariff.cost(path) - tariff.cost(free), tariff.max_steps) for path, free in pairs])
        train = self._rng.choice(len(odds), p=odds / odds.sum())
        path, free = self.paths[train], self._free[train].stays
        delay = (path.stays["enter"][-1] if path.arrives else tariff.max_steps) - free["enter"][-1]
        opens, closes = np.full(len(self.rail.cells), NEVER), np.zeros(len(self.rail.cells), np.int64)
        opens[free["cell"]], closes[free["cell"]] = free["enter"], free["leave"] + delay
        stays = all_stays(self.paths)
        in_the_way = (stays["leave"] >= opens[stays["cell"]]) & (stays["enter"] <= closes[stays["cell"]])
        weights = np.sqrt(np.bincount(stays["train"][in_the_way], minlength=len(odds))) + 0.01
        draws = self._rng.exponential(size=len(odds)) / weights
        draws[train] = 0
        return np.argsort(draws)[:size].tolist()
