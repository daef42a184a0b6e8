"""Dispatchers that need no training, and a loop that plays any dispatcher on the twin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Records, kernel
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.route_rule import TUNED, RouteRule
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import check_range
from flatland_rl_lab.masks.base import STOP, Mask
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.railway import LEFT, RIGHT

Rule = Callable[[Dispatch, Decisions], NDArray[np.integer]]
"""Gives an action for each decision."""
Watch = Callable[[int, Episode], None]
"""Is shown an env and its episode now and then, between decisions."""

_ROUNDS_PER_WATCH = 64


def greedy(dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
    """Always go, by the allowed branch that costs least, which with no stops is that which arrives first.

    Of two equal ones, it takes that already held. It makes the stops of its route.
    """
    return dispatch.to_actions(pending, earliest_choices(pending.offers))


@kernel
def earliest_choices(offers: Records) -> NDArray[np.integer]:
    """For each row of offers, the choice of `greedy`. It stops only where it must, or its route halts."""
    choices = np.full(len(offers), STOP)
    for row in range(len(offers)):
        left, right = offers[row, LEFT], offers[row, RIGHT]
        if offers[row, STOP].allowed and offers[row, STOP].held:
            continue
        if right.allowed and (not left.allowed or 2 * right.cost - right.held < 2 * left.cost - left.held):
            choices[row] = RIGHT
        elif left.allowed:
            choices[row] = LEFT
    return choices


@dataclass(frozen=True)
class Threshold:
    """`greedy`, but a train stays off the map while the journey on offer is much longer than its free run.

    Behind ``mask=planned``, it waits only as long as that delays neither its own arrival nor another train.
    """

    ratio: float = 1.5
    slack: int = 10
    """It departs if the journey takes at most ``ratio`` × its free run + ``slack`` steps. Both are tuned on the
    default validation maps; `threshold_for` has those for each mask."""

    def __post_init__(self) -> None:
        check_range("ratio", self.ratio, 1)
        check_range("slack", self.slack, 0)

    def __call__(self, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        choices = earliest_choices(pending.offers)
        stop = pending.offers[:, STOP]
        for row in np.flatnonzero(stop["allowed"] & (stop["toll"] == 0)).tolist():
            episode, train = dispatch.episodes[pending.envs[row]], pending.trains[row]
            driver, (rail, state) = episode.drivers[train], episode.simulation[:2]
            if driver["waiting"]:
                now, journey = state.clock["now"][0], rail.journeys[train]
                free_run = max(journey["free_run"], (driver["free_arrival"] - now) * (journey["stops"] > 0))
                arrival = pending.offers["arrival"][row, choices[row]]
                if arrival - now > self.ratio * free_run + self.slack and stop["arrival"][row] <= arrival:
                    choices[row] = STOP
        return dispatch.to_actions(pending, choices)


def threshold_for(mask: Mask) -> Rule:
    """The best settings for a mask. Behind a plan, a wait that delays nobody is always as good as going."""
    if (name := getattr(mask, "base", mask).name) in TUNED:
        return RouteRule(TUNED[name])
    return Threshold(1.0, 0) if mask.calls_trains else Threshold()


def random_rule(rng: np.random.Generator) -> Rule:
    """Any allowed action, each as likely as the others."""
    return lambda _, pending: any_allowed(rng, pending.allowed)


def any_allowed(rng: np.random.Generator, allowed: Flags) -> NDArray[np.integer]:
    return np.where(allowed, rng.random(allowed.shape), -1.0).argmax(axis=1)


def play(rule: Rule, setup: Setup, scenarios: Sequence[Scenario], seed: int = 0) -> list[Outcome]:
    """Play the scenarios side by side on the twin. Reported scores come from a stock ``RailEnv``."""
    dispatch = Dispatch(setup)
    for env, scenario in enumerate(scenarios):
        dispatch.start(env, scenario, seed + env)
    play_out(rule, dispatch)
    return [dispatch.outcome(env) for env in range(len(scenarios))]


def play_out(rule: Rule, dispatch: Dispatch, watch: Watch | None = None) -> int:
    """Play each episode to its end, and count the decisions. A rule's ``fused_policy`` makes the same ones faster."""
    decisions = rounds = 0
    if dispatch.can_fuse and (fused_policy := getattr(rule, "fused_policy", None)):
        for env in range(len(dispatch.episodes)):
            while made := len(dispatch.play_on(env, fused_policy, np.zeros(256))[0].actions):
                decisions += made
                if watch is not None:
                    watch(env, dispatch.episodes[env])
        return decisions
    while len((pending := dispatch.ask()).trains):
        dispatch.act(pending, rule(dispatch, pending))
        decisions, rounds = decisions + len(pending.trains), rounds + 1
        if watch is not None and rounds % _ROUNDS_PER_WATCH == 0:
            for env in pending.envs.tolist():
                watch(env, dispatch.episodes[env])
    return decisions
