"""The teacher: plays generated episodes, or watches a learner play them, and records what it would choose."""

import hashlib
import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._io.files import cache_dir, find_cached
from flatland_rl_lab._jit import Floats
from flatland_rl_lab._jit.kernel_cache import source_fingerprint
from flatland_rl_lab._plugins.registry import as_part
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.rules import Rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed, Scenarios, as_source, with_fewer_trains
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.masks.cpr import PathReservations
from flatland_rl_lab.masks.declared.berths import Interlocking
from flatland_rl_lab.masks.declared.free import FreeRoutes
from flatland_rl_lab.masks.planned import PlanReservations
from flatland_rl_lab.masks.timed import SlotReservations
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.planning.reservations.timetable import safe_margin
from flatland_rl_lab.planning.solvers import SOLVERS, Solver
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource
from flatland_rl_lab.scenarios.as_data import digest
from flatland_rl_lab.teacher.advisers import Adviser, PlanAdviser, ReplanningAdviser, RouteAdviser, cost_of_arrivals
from flatland_rl_lab.teacher.block_adviser import BlockAdviser
from flatland_rl_lab.teacher.demonstrations import (
    FORMAT,
    Demonstrations,
    PlanCost,
    ShownEpisode,
    join,
    load_demonstrations,
    of_episode,
)
from flatland_rl_lab.teacher.lookahead_adviser import LookaheadAdviser
from flatland_rl_lab.teacher.recording import record_decisions
from flatland_rl_lab.teacher.rollout_adviser import RolloutAdviser
from flatland_rl_lab.workers import Workers

_OURS = "flatland_rl_lab."
_OVERRULINGS_PER_TRAIN = 5
"""After so many, the teacher takes over from a driver. One that holds all trains back would be asked without end."""
_ON_FREE, _ON_INTERLOCKED, _ON_CPR = 0.12, 0.03, 100_000
"""What one of `Teacher.iterations` comes to, in the units of those advisers."""


@dataclass(frozen=True)
class Teacher:
    """Makes a task's own decisions with allowed actions. ``conf/teacher/planner.yaml`` explains the settings.

    Budgets are in iterations, so demonstrations repeat unless a solver runs into ``time_limit``.
    """

    name: ClassVar[str] = "planner"

    episodes: int = 48
    max_trains: int = 100
    iterations: int = 400
    repair_iterations: int = 8
    seed: int = 0
    solver: Any = "teacher"
    """A `Solver`, or the name of a built-in one."""
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        check_range("teacher.episodes", self.episodes, 1, 100_000)
        check_range("teacher.max_trains", self.max_trains, 1)
        self._solver()
        for setting in ("iterations", "repair_iterations", "seed", "time_limit"):
            check_range(f"teacher.{setting}", getattr(self, setting), 0)

    def smaller(self, maps: ScenarioSource) -> ScenarioSource:
        """The maps with no more trains than the teacher takes on."""
        if isinstance(maps, MapPool):
            return replace(maps, max_trains=min(maps.max_trains, self.max_trains))
        return partial(_with_fewer_trains, maps, self.max_trains)

    def adviser(self, episode: Episode, scenario: Scenario | None = None) -> Adviser:
        """For an episode of ``scenario`` that has just begun. Without the scenario, it does without ``solver``."""
        rail, state = episode.simulation[:2]
        if isinstance(episode.mask, FreeRoutes):
            return BlockAdviser(episode, _ON_FREE * self.iterations, self.seed)
        if isinstance(episode.mask, Interlocking):
            return LookaheadAdviser(episode, _ON_INTERLOCKED * self.iterations, self.seed)
        if isinstance(episode.mask, PathReservations):
            return RolloutAdviser(episode, _ON_CPR * self.iterations)
        optimiser = RouteOptimiser(rail, "lateness", self.seed, state, safe_margin(rail))
        is_planned = isinstance(episode.mask, PlanReservations)
        if is_planned and episode.mask.plan.lns.excluded.any():  # no plan for all trains would hold
            return PlanAdviser(episode, optimiser)
        if scenario is not None and (solved := self._solve(scenario)) is not None:
            plan, first_plan = solved
            optimiser.adopt_plan(plan, scenario.width)
            optimiser.complete()
        else:
            optimiser.complete()
            optimiser.improve(Budget(np.inf, self.iterations))
            first_plan = cost_of_arrivals(rail, optimiser.arrivals)
        adviser: Adviser
        if isinstance(episode.mask, SlotReservations):
            adviser = ReplanningAdviser(episode, optimiser, self.repair_iterations)
        else:
            adviser = (PlanAdviser if is_planned else RouteAdviser)(episode, optimiser)
        adviser.first_plan = first_plan
        return adviser

    def _solve(self, scenario: Scenario) -> tuple[Plan, PlanCost] | None:
        """None where the solver cannot take the scenario, or finds no plan."""
        timetabled = any(train.latest_arrival not in (None, scenario.max_steps) for train in scenario.trains)
        objective = "score" if scenario.stop_count else "lateness" if timetabled else "sum_of_costs"
        solver, request = self._solver(), (scenario, objective, self.time_limit, self.iterations, self.seed)
        try:
            solver.check_request(*request)
        except LabError:
            warnings.warn(f"teacher.solver={solver.name} cannot take all these maps; lns stands in", stacklevel=1)
            return None
        result = solver.solve(*request)
        if result.plan is None or result.cost is None:
            return None
        return result.plan, PlanCost(objective, float(result.cost), float(result.bound))

    def _solver(self) -> Solver:
        return as_part("teacher.solver", self.solver, SOLVERS, Solver)

    def demonstrate(
        self,
        setup: Setup,
        scenario: Scenario,
        seed: int = 0,
        driver: Rule | None = None,
        *,
        costs: bool = False,
        takes_over: bool = True,
    ) -> Demonstrations:
        """One episode. With a ``driver``, that one chooses, and the teacher only labels the states that it reaches.

        Args:
            costs: Also record `Demonstrations.costs`.
            takes_over: From a driver that has gone against its advice five times for each train.
        """
        dispatch, priced = Dispatch(setup), []
        adviser = self.adviser(dispatch.start(0, scenario, seed), scenario.with_rewards(setup.rewards))
        leeway = _OVERRULINGS_PER_TRAIN * len(scenario.trains) if takes_over else math.inf

        def decide(pending: Decisions) -> tuple[int, int]:
            nonlocal leeway
            label = dispatch.to_actions(pending, np.array([adviser.advise(pending.trains[0])]))[0]
            if costs:
                priced.append(_by_action(dispatch, pending, adviser.costs(pending.trains[0])))
            action = driver(dispatch, pending)[0] if driver is not None and leeway else label
            leeway -= action != label
            return action, label

        recorded = record_decisions(dispatch, decide)
        shown = of_episode(setup, recorded, ShownEpisode(scenario, seed, dispatch.outcome(0), adviser.first_plan))
        shown.costs = np.array(priced, np.float32).reshape(shown.allowed.shape) if costs else None
        return shown

    def label(self, setup: Setup, maps: ScenarioSource, driver: Rule, seed: int) -> Demonstrations:
        """The driver's episode on a scenario from ``maps``."""
        return self.demonstrate(setup, self.smaller(maps)(np.random.default_rng(seed)), seed, driver)

    def demonstrations(
        self,
        setup: Setup,
        maps: Scenarios,
        workers: Workers | None = None,
        *,
        driver: Rule | None = None,
        costs: bool = False,
    ) -> Demonstrations:
        """``episodes`` episodes on any maps. The teacher's own on a pool or a list are cached, and shared by runs."""
        maps = as_source(maps)
        content = digest(maps.scenarios) if isinstance(maps, Listed) else maps
        code = source_fingerprint("scenarios", "sim", "planning", "routing", "masks", "envs", "teacher")
        settings = self, setup, setup.observation.layout, content, costs, FORMAT, version("flatland-rl"), code
        path = cache_dir("demonstrations") / f"{hashlib.sha256(repr(settings).encode()).hexdigest()[:24]}.npz"
        parts = setup.mask, setup.observation, setup.reward, self._solver()  # a user's own may have been edited since
        reusable = isinstance(maps, MapPool | Listed) and all(type(part).__module__.startswith(_OURS) for part in parts)
        reusable &= driver is None
        if reusable:
            with suppress(LabError):  # not made yet, or damaged
                return load_demonstrations(find_cached(path))
        rng = np.random.default_rng([self.seed, maps.seed if isinstance(maps, MapPool) else 0])
        maps = self.smaller(maps)
        play, first_seed = partial(self.demonstrate, driver=driver, costs=costs, takes_over=False), self.seed << 20
        jobs = [partial(play, setup, maps(rng), first_seed + number) for number in range(self.episodes)]
        demonstrations = join((workers or Workers()).map(jobs, "demonstrations"))
        if reusable:
            with suppress(LabError, OSError):  # a full disk only costs the time to make them again
                demonstrations.save(path)
        return demonstrations


def _by_action(dispatch: Dispatch, pending: Decisions, by_choice: NDArray[np.float64]) -> Floats:
    """Costs for each action, less that of the cheapest."""
    costs = np.full(dispatch.setup.actions, np.nan, np.float32)
    for choice in np.flatnonzero(np.isfinite(by_choice)):
        costs[dispatch.to_actions(pending, np.array([choice]))[0]] = by_choice[choice] - np.nanmin(by_choice)
    return costs


def _with_fewer_trains(maps: ScenarioSource, most: int, rng: np.random.Generator) -> Scenario:
    return with_fewer_trains(maps(rng), most, rng)
