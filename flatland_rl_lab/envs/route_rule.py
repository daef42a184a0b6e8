"""``threshold`` behind the masks ``free`` and ``interlocked``: a hand rule on the features of ``observation=routes``.

It takes the branch with the lowest weighted cost. It then goes unless the weighted risks of that branch reach 1.
``scripts/tune_rule.py`` finds the weights.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import Flags, Floats, Record, inline, inner, kernel
from flatland_rl_lab.envs.autopilot import DECIDE, Autopilot, Draws, Log, play_on
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.observations.routes import FIELDS, observe_routes
from flatland_rl_lab.masks.base import STOP


class Weights(NamedTuple):
    """Most are named after their feature."""

    # A meeting is a danger if this is the last chance to wait, and neither train clears the stretch by such a margin.
    margin_after: float
    margin_before: float
    lead: float
    """A train that would be first by this much has the right of way, unless the other can no longer wait."""
    forks: float
    """By how much forks within the stretch lessen the danger."""
    # The cost of a branch, beside its detour.
    branch_danger: float
    branch_clashes: float
    branch_facing: float
    branch_lost: float
    branch_queue: float
    branch_penalty: float
    branch_held: float
    branch_lane: float
    branch_against: float
    branch_standing: float
    branch_slowed: float
    branch_gridlocked: float
    # The risks of going on, on the map.
    danger: float
    clashes: float
    facing: float
    queue: float
    stood: float
    oncoming_soon: float
    following_soon: float
    slows: float
    next_opposed: float
    own_queue: float
    gridlocked: float
    # The risks of departing.
    home_danger: float
    home_clashes: float
    home_meetings: float
    home_facing: float
    home_lost: float
    home_queue: float
    home_running: float
    home_standing: float
    home_toll: float
    home_shorter: float
    home_speed: float
    home_slack: float
    home_in_time: float
    home_against: float
    home_jam: float
    home_gridlocked: float
    home_slows: float
    home_overdue: float
    home_timetabled: float


@dataclass(frozen=True)
class RouteRule:
    """A `Rule`."""

    weights: Weights

    def __call__(self, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
        seen = observe_routes(dispatch.compiled_episodes, questions.envs, questions.trains)
        return dispatch.to_actions(questions, _choose_all(self.weights, seen, questions.offers["allowed"].copy()))

    @property
    def autopilot(self) -> Autopilot:
        return partial(_play_on, self.weights)


@kernel
def _play_on(rule: Weights, episodes: list[Episode], env: int, draws: Draws) -> Log:
    return play_on(rule, episodes, env, draws)


@DECIDE.of(Weights)
def _decide(rule: Weights, observation: Floats, allowed: Flags, draw: float, notes: Floats) -> int:
    return _choose(rule, observation.view(FIELDS)[0], allowed)


@kernel
def _choose_all(rule: Weights, observations: Floats, allowed: Flags) -> NDArray[np.integer]:
    choices = np.empty(len(observations), np.int64)
    for row, observation in enumerate(observations):
        choices[row] = _choose(rule, observation.view(FIELDS)[0], allowed[row])
    return choices


@inner
def _choose(rule: Weights, seen: Record, allowed: Flags) -> int:
    train, branches = seen.train, seen.branches
    left_costs_less = allowed[0] and _cost(rule, branches[0]) <= _cost(rule, branches[1])
    best = 0 if left_costs_less or not allowed[1] else 1
    risk = _risk(rule, train, branches[best]) if train.on_map else _risk_of_departing(rule, train, branches[best])
    return best if allowed[best] and (risk < 1 or not allowed[STOP]) else STOP


@inline
def _danger(rule: Weights, branch: Record) -> float:
    """From 0 to 1: whether going could end head to head."""
    danger = 1.0 * branch.route.facing_next
    for meeting in branch.meetings:
        clashes = meeting.clear_after < rule.margin_after and meeting.clear_before < rule.margin_before
        if meeting.last_chance and clashes and (meeting.other_committed or meeting.lead < rule.lead):
            danger = max(danger, 1 - rule.forks * meeting.forks)
    return danger


@inline
def _cost(rule: Weights, branch: Record) -> float:
    route = branch.route
    return (
        route.detour
        + rule.branch_lane * route.off_lane
        + rule.branch_danger * _danger(rule, branch)
        + rule.branch_clashes * route.clashes
        + rule.branch_facing * route.facing_nearness * route.facing_forks
        + rule.branch_lost * route.lost_forks
        + rule.branch_queue * route.ahead_nearness * route.ahead_stood
        + rule.branch_penalty * route.penalty
        + rule.branch_held * route.held
        + rule.branch_against * route.against
        + rule.branch_standing * route.standing
        + rule.branch_slowed * route.slowed
        + rule.branch_gridlocked * route.gridlocked
    )


@inline
def _risk(rule: Weights, train: Record, branch: Record) -> float:
    route = branch.route
    return (
        rule.danger * _danger(rule, branch)
        + rule.clashes * route.clashes
        + rule.facing * route.facing_nearness * route.facing_forks
        + rule.queue * route.ahead_next * route.ahead_stood
        + rule.stood * train.stood
        + rule.oncoming_soon * train.oncoming_soon
        + rule.following_soon * train.following_soon
        + rule.slows * route.slows * route.slows_soon
        + rule.next_opposed * route.next_opposed * route.clashes
        + rule.own_queue * train.queue
        + rule.gridlocked * train.gridlocked
    )


@inline
def _risk_of_departing(rule: Weights, train: Record, branch: Record) -> float:
    route = branch.route
    return (
        rule.home_danger * _danger(rule, branch)
        + rule.home_clashes * route.clashes
        + rule.home_meetings * route.meetings
        + rule.home_facing * route.facing
        + rule.home_lost * route.lost_forks
        + rule.home_queue * route.ahead_stood
        + rule.home_running * train.running
        + rule.home_standing * train.standing
        + rule.home_toll * route.toll
        + rule.home_shorter * train.waiting_shorter * train.waiting
        + rule.home_speed * train.speed
        + rule.home_slack * train.slack
        + rule.home_in_time * route.in_time
        + rule.home_against * route.against
        + rule.home_jam * route.standing
        + rule.home_gridlocked * route.gridlocked
        + rule.home_slows * route.slows
        + rule.home_overdue * train.overdue * train.timetabled
        + rule.home_timetabled * train.timetabled
    )


TUNED = {
    "free": Weights(
        margin_after=0.73, margin_before=0.46, lead=0.23, forks=0.41, branch_danger=0.3, branch_clashes=0.52,
        branch_facing=2.76, branch_lost=3.14, branch_queue=1.34, branch_penalty=0.97, branch_held=-0.29,
        branch_lane=1.0, branch_against=0.3, branch_standing=0.3, branch_slowed=0.3, branch_gridlocked=0.5, danger=2.29,
        clashes=0.0, facing=1.97, queue=0.07, stood=-0.74, oncoming_soon=-0.44, following_soon=0.49, slows=0.5,
        next_opposed=0.2, own_queue=-0.2, gridlocked=-0.2, home_danger=2.54, home_clashes=2.43, home_meetings=0.62,
        home_facing=0.79, home_lost=3.0, home_queue=0.7, home_running=0.38, home_standing=0.12, home_toll=-0.21,
        home_shorter=0.01, home_speed=-0.45, home_slack=0.47, home_in_time=0.15, home_against=0.1, home_jam=0.3,
        home_gridlocked=0.5, home_slows=0.2, home_overdue=0.1, home_timetabled=0.0,
    ),
    "interlocked": Weights(
        margin_after=0.37, margin_before=0.27, lead=-0.13, forks=0.49, branch_danger=3.77, branch_clashes=0.15,
        branch_facing=0.02, branch_lost=4.27, branch_queue=0.87, branch_penalty=0.27, branch_held=-0.12,
        branch_lane=1.0, branch_against=0.3, branch_standing=0.3, branch_slowed=0.3, branch_gridlocked=0.5, danger=0.98,
        clashes=-0.5, facing=0.36, queue=-0.11, stood=-0.47, oncoming_soon=-0.49, following_soon=0.27, slows=0.5,
        next_opposed=0.2, own_queue=-0.2, gridlocked=-0.2, home_danger=0.33, home_clashes=0.85, home_meetings=0.15,
        home_facing=0.1, home_lost=3.2, home_queue=0.48, home_running=0.35, home_standing=0.59, home_toll=0.17,
        home_shorter=0.13, home_speed=0.1, home_slack=-0.16, home_in_time=-0.08, home_against=0.1, home_jam=0.3,
        home_gridlocked=0.5, home_slows=0.2, home_overdue=0.1, home_timetabled=0.0,
    ),
}  # fmt: skip
"""By the name of the mask."""
