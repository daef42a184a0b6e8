"""The best allocation of track so far, its bound and its prices, and the steps that improve them."""

from collections.abc import Sequence

import numpy as np

from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.exact.columns.allowance import Allowance
from flatland_rl_lab.planning.exact.columns.paths import Longs, Path, Tariff
from flatland_rl_lab.planning.exact.columns.plans import due_steps, plan_of
from flatland_rl_lab.planning.exact.columns.pricing import Pricer
from flatland_rl_lab.planning.exact.columns.rapid_branching import dive
from flatland_rl_lab.planning.exact.coupling.claims import Claims
from flatland_rl_lab.planning.exact.coupling.relaxation import Relaxation
from flatland_rl_lab.planning.exact.coupling.requests import Requests
from flatland_rl_lab.planning.exact.coupling.valuation import prices_of
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.planning.prices import Prices
from flatland_rl_lab.planning.search.orders import fast_first
from flatland_rl_lab.sim.railway import Railway

_REFITS_PER_TRAIN, _REFITTED_TRAINS = 20, 4
_FRUITLESS_DIVES = 3


class CouplingSearch:
    """With no ``profits``, a train is left out at such a loss that as many as possible arrive."""

    def __init__(
        self, rail: Railway, objective: str, free_arrivals: Longs, headway: int, profits: Longs | None, seed: int
    ) -> None:
        self.rail, self.objective, self.profits = rail, objective, profits
        self._free_arrivals, self._rng = free_arrivals, np.random.default_rng(seed)
        self._claims, self._pricer = Claims(rail, headway), Pricer(rail)
        self._penalty = len(free_arrivals) * rail.max_steps
        self._requests = self._requests_for(int(free_arrivals.max()))
        self.paths = self._requests.fit_in([], [], Budget(0))
        """A valid plan."""
        free = np.minimum(free_arrivals, rail.max_steps)
        if profits is not None:
            self.bound = int(self._alone().sum())
        elif objective == "makespan":
            self.bound = int(free.max())
        else:
            self.bound = int(np.maximum(free - self._requests.tariff.due, 0).sum())
        self.infeasible = False
        self.prices: Prices | None = None

    @property
    def cost(self) -> int:
        return self._rank(self.paths)[1]

    @property
    def is_optimal(self) -> bool:
        hopeless = np.count_nonzero(self._free_arrivals > self.rail.max_steps) if self.profits is None else 0
        return self._rank(self.paths) <= (hopeless, self.bound)

    def plan(self) -> Plan:
        return plan_of(self.rail, self.paths)

    def offer(self, paths: Sequence[Path]) -> bool:
        """Take over a valid plan unless it is worse. Returns whether it is better."""
        before, after = self._rank(self.paths), self._rank(paths)
        if after <= before:
            self.paths = list(paths)
        return after < before

    def fit_trains(self, budget: Budget, share: float) -> None:
        """Prioritized planning under the headway and profits. Then, for a share of the budget, refit small groups."""
        requests, order = self._requests, fast_first(self.rail)
        if self.profits is not None:
            order = order[np.argsort(-self.profits[order], kind="stable")]
        self.offer(requests.fit_in([], order.tolist(), budget))
        budget = budget.share(share)
        for done in range(_REFITS_PER_TRAIN * len(order)):
            if self.is_optimal or not budget.allows(done):
                break
            trains = self._rng.permutation(len(order))[:_REFITTED_TRAINS].tolist()
            self.offer(requests.fit_in([path for path in self.paths if path.train not in trains], trains, budget))

    def raise_bound(self, allowance: Allowance) -> Relaxation:
        """Solve the relaxation. For a makespan, do so again for each later step that it proves some train needs."""
        while True:
            requests = self._requests
            relaxation = Relaxation(requests, self.paths)
            relaxation.solve(allowance, requests.total(self.paths))
            self.prices = self.prices or prices_of(relaxation, self._alone())
            self._conclude(relaxation.bound)
            risen = self.objective == "makespan" and self.bound > requests.tariff.due[0]
            if self.is_optimal or not (risen and allowance.is_open):
                return relaxation
            self._requests = self._requests_for(self.bound)

    def branch(self, relaxation: Relaxation, allowance: Allowance) -> None:
        """Dive by rapid branching until a few dives in a row find no better plan."""
        fruitless = 0
        while fruitless < _FRUITLESS_DIVES and allowance.is_open and not self.is_optimal:
            columns = dive(relaxation, allowance, self._requests.total(self.paths), self._rng) or []
            paths = sorted((relaxation.master.paths[column] for column in columns), key=lambda path: path.train)
            fruitless = 0 if paths and self.offer(paths) else fruitless + 1

    def _requests_for(self, makespan: int) -> Requests:
        """For the objective ``makespan``, the model asks for the least total lateness against that step."""
        tariff = Tariff(due_steps(self.rail, self.objective, makespan), self.rail.max_steps, 0)
        losses = np.maximum(tariff.max_steps - tariff.due, 0) + self._penalty if self.profits is None else self.profits
        return Requests(self._claims, self._pricer, tariff, losses)

    def _alone(self) -> Longs:
        losses, costs = self._requests.losses, np.maximum(self._free_arrivals - self._requests.tariff.due, 0)
        return np.where(self._free_arrivals > self.rail.max_steps, losses, np.minimum(costs, losses))

    def _conclude(self, bound: int) -> None:
        """Turn a bound on the requests' total into one on the objective."""
        if self.profits is None:
            self.infeasible |= bool(bound > (self._requests.losses - self._penalty).sum())
            if self.objective == "makespan":  # some train is as late as their mean
                bound = min(int(self._requests.tariff.due[0]) - (-bound // len(self.paths)), self.rail.max_steps)
            else:  # the best plan leaves out no more trains than ours
                bound -= self._penalty * self._rank(self.paths)[0]
        self.bound = max(self.bound, bound)

    def _rank(self, paths: Sequence[Path]) -> tuple[int, int]:
        """The trains left out, unless they may be declined, and the cost."""
        if self.profits is not None:
            return 0, self._requests.total(paths)
        missing = sum(not path.arrives for path in paths)
        if self.objective == "makespan":
            return missing, self.rail.max_steps if missing else max(int(path.stays["enter"][-1]) for path in paths)
        return missing, self._requests.total(paths) - missing * self._penalty
