"""The teacher: plays generated episodes, or watches a learner play them, and records what it would choose."""

import hashlib
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np

from flatland_rl_lab.compiled import NONE
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.rules import Rule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed, Scenarios, as_source, with_fewer_trains
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.files import cache_dir, find_cached
from flatland_rl_lab.kernel_cache import source_fingerprint
from flatland_rl_lab.masks.planned import PlanReservations
from flatland_rl_lab.masks.timed import SlotReservations
from flatland_rl_lab.planning.budget import Budget
from flatland_rl_lab.planning.lns.optimiser import RouteOptimiser
from flatland_rl_lab.planning.plan import Plan
from flatland_rl_lab.planning.reservations.timetable import safe_margin
from flatland_rl_lab.planning.solvers import SOLVERS, Solver
from flatland_rl_lab.plugins import as_part
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource
from flatland_rl_lab.scenarios.as_data import digest
from flatland_rl_lab.teacher.advisers import Adviser, PlanAdviser, ReplanningAdviser, RouteAdviser
from flatland_rl_lab.teacher.demonstrations import DECISION, FORMAT, LAST, Demonstrations, join, load_demonstrations
from flatland_rl_lab.workers import Workers

_OURS = "flatland_rl_lab."
_OVERRULINGS_PER_TRAIN = 5
"""After so many, the teacher takes over from a driver. One that holds all trains back would be asked without end."""


@dataclass(frozen=True)
class Teacher:
    """Answers a dispatcher's questions from a plan. ``conf/teacher/planner.yaml`` explains the settings.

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
        optimiser = RouteOptimiser(rail, "lateness", self.seed, state, safe_margin(rail))
        is_planned = isinstance(episode.mask, PlanReservations)
        if is_planned and episode.mask.plan.lns.excluded.any():  # no plan for all trains would hold
            return PlanAdviser(episode, optimiser)
        if scenario is not None and (plan := self._solve(scenario)) is not None:
            optimiser.adopt_plan(plan, scenario.width)
            optimiser.complete()
        else:
            optimiser.complete()
            optimiser.improve(Budget(np.inf, self.iterations))
        if isinstance(episode.mask, SlotReservations):
            return ReplanningAdviser(episode, optimiser, self.repair_iterations)
        return (PlanAdviser if is_planned else RouteAdviser)(episode, optimiser)

    def _solve(self, scenario: Scenario) -> Plan | None:
        """None where the solver cannot take the scenario, or finds no plan."""
        timetabled = any(train.latest_arrival not in (None, scenario.max_steps) for train in scenario.trains)
        objective = "score" if scenario.stop_count else "lateness" if timetabled else "sum_of_costs"
        solver, request = self._solver(), (scenario, objective, self.time_limit, self.iterations, self.seed)
        try:
            solver.check_request(*request)
        except LabError:
            warnings.warn(f"teacher.solver={solver.name} cannot take all these maps; lns stands in", stacklevel=1)
            return None
        return solver.solve(*request).plan

    def _solver(self) -> Solver:
        return as_part("teacher.solver", self.solver, SOLVERS, Solver)

    def demonstrate(
        self, setup: Setup, scenario: Scenario, seed: int = 0, driver: Rule | None = None
    ) -> Demonstrations:
        """One episode. With a ``driver``, that one chooses, and the teacher only labels the states that it reaches."""
        dispatch = Dispatch(setup)
        adviser = self.adviser(dispatch.start(0, scenario, seed), scenario.with_rewards(setup.rewards))
        latest = np.full(len(scenario.trains), NONE)
        observations, allowed, trains = [], [], []
        decisions: list[list[float]] = []
        leeway = _OVERRULINGS_PER_TRAIN * len(scenario.trains)
        while True:
            questions, paid = dispatch.ask(), dispatch.pay()
            for _, train, reward, duration, _, ended in zip(*paid, strict=True):
                if latest[train] != NONE:
                    decisions[latest[train]][1:4] = reward, duration, LAST if ended else len(decisions)
            observations.append(dispatch.observe(questions))
            allowed.append(questions.allowed)
            if not len(questions.trains):
                break
            label = dispatch.to_actions(questions, np.array([adviser.advise(questions.trains[0])]))
            action = driver(dispatch, questions) if driver is not None and leeway else label
            leeway -= action[0] != label[0]
            latest[questions.trains[0]] = len(decisions)
            trains.append(questions.trains[0])
            decisions.append([action[0], 0.0, 0, LAST, label[0]])
            dispatch.answer(questions, action)
        records = np.array([tuple(decision) for decision in decisions], DECISION)
        shown = Demonstrations(np.concatenate(observations), np.concatenate(allowed), records, setup.observation.layout)
        return shown.with_ids(np.zeros(len(trains)), trains)

    def label(self, setup: Setup, maps: ScenarioSource, driver: Rule, seed: int) -> Demonstrations:
        """The driver's episode on a scenario from ``maps``."""
        return self.demonstrate(setup, self.smaller(maps)(np.random.default_rng(seed)), seed, driver)

    def demonstrations(self, setup: Setup, maps: Scenarios, workers: Workers | None = None) -> Demonstrations:
        """``episodes`` episodes on any maps. Those on a pool or a list are cached, and shared by all runs."""
        maps = as_source(maps)
        content = digest(maps.scenarios) if isinstance(maps, Listed) else maps
        code = source_fingerprint("scenarios", "sim", "planning", "masks", "envs", "teacher")
        settings = self, setup, setup.observation.layout, content, FORMAT, version("flatland-rl"), code
        path = cache_dir("demonstrations") / f"{hashlib.sha256(repr(settings).encode()).hexdigest()[:24]}.npz"
        parts = setup.mask, setup.observation, setup.reward, self._solver()  # a user's own may have been edited since
        reusable = isinstance(maps, MapPool | Listed) and all(type(part).__module__.startswith(_OURS) for part in parts)
        if reusable:
            with suppress(LabError):  # not made yet, or damaged
                return load_demonstrations(find_cached(path))
        rng = np.random.default_rng([self.seed, maps.seed if isinstance(maps, MapPool) else 0])
        maps = self.smaller(maps)
        jobs = [partial(self.demonstrate, setup, maps(rng), seed) for seed in range(self.episodes)]
        demonstrations = join((workers or Workers()).map(jobs, "demonstrations"))
        if reusable:
            with suppress(LabError, OSError):  # a full disk only costs the time to make them again
                demonstrations.save(path)
        return demonstrations


def _with_fewer_trains(maps: ScenarioSource, most: int, rng: np.random.Generator) -> Scenario:
    return with_fewer_trains(maps(rng), most, rng)
