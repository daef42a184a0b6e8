"""``threshold`` behind the masks ``free`` and ``interlocked``: a hand rule on the features of ``observation=routes``.

It takes the branch with the lowest weighted cost. It then goes unless the weighted risks of that branch reach 1.
``tools/tune_rule.py`` finds the weights.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats, Ints, Record, Records, inline, inner, kernel
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.fused import DECIDE, Draws, FusedPolicy, Log, play_on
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
    home_too_late: float
    """If it cannot arrive within the step limit."""
    home_dear: float
    """If lateness would cost it more than never departing."""


@dataclass(frozen=True)
class RouteRule:
    """A `Rule`."""

    weights: Weights

    def __call__(self, dispatch: Dispatch, pending: Decisions) -> NDArray[np.integer]:
        choices = self.choices(dispatch.compiled_episodes, pending.envs, pending.trains, pending.offers)
        return dispatch.to_actions(pending, choices)

    def choices(self, episodes: list[Episode], envs: Ints, trains: Ints, offers: Records) -> NDArray[np.integer]:
        """Left, right or stop for each train that is being asked."""
        return _choose_all(self.weights, observe_routes(episodes, envs, trains), offers["allowed"].copy())

    @property
    def fused_policy(self) -> FusedPolicy:
        return partial(_play_on, self.weights)


@kernel
def _play_on(rule: Weights, episodes: list[Episode], env: int, draws: Draws) -> Log:
    return play_on(rule, episodes, env, draws)


@DECIDE.of(Weights)
def _decide(policy: Weights, observation: Floats, allowed: Flags, draw: float, extras: Floats) -> int:
    return _choose(policy, observation.view(FIELDS)[0], allowed)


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
        + rule.home_too_late * (route.in_time < 0)
        + rule.home_dear * max(train.overdue, 0)
        + rule.home_against * route.against
        + rule.home_jam * route.standing
        + rule.home_gridlocked * route.gridlocked
        + rule.home_slows * route.slows
        + rule.home_overdue * train.overdue * train.timetabled
        + rule.home_timetabled * train.timetabled
    )


TUNED = {
    "free": Weights(
        margin_after=1.02, margin_before=0.41, lead=0.2, forks=-0.04, branch_danger=0.61, branch_clashes=0.17,
        branch_facing=6.86, branch_lost=-2.4, branch_queue=4.71, branch_penalty=1.87, branch_held=-1.08,
        branch_lane=2.34, branch_against=0.32, branch_standing=0.49, branch_slowed=0.41, branch_gridlocked=0.03,
        danger=2.88, clashes=1.79, facing=4.96, queue=-1.45, stood=-0.34, oncoming_soon=-2.05, following_soon=-0.16,
        slows=0.24, next_opposed=0.8, own_queue=-1.38, gridlocked=-0.23, home_danger=8.77, home_clashes=12.14,
        home_meetings=0.57, home_facing=3.14, home_lost=1.89, home_queue=0.07, home_running=0.73, home_standing=0.63,
        home_toll=-0.13, home_shorter=0.56, home_speed=-0.05, home_slack=0.16, home_in_time=-0.7, home_against=0.12,
        home_jam=-0.12, home_gridlocked=0.11, home_slows=-0.18, home_overdue=-0.5, home_timetabled=-1.88,
        home_too_late=6.35, home_dear=1.2,
    ),
    "interlocked": Weights(
        margin_after=1.94, margin_before=0.45, lead=-0.24, forks=-0.26, branch_danger=0.02, branch_clashes=-0.01,
        branch_facing=0.09, branch_lost=11.95, branch_queue=2.02, branch_penalty=1.76, branch_held=0.1,
        branch_lane=0.51, branch_against=0.79, branch_standing=0.72, branch_slowed=0.62, branch_gridlocked=-0.14,
        danger=0.61, clashes=0.6, facing=0.34, queue=-0.1, stood=-1.33, oncoming_soon=-0.7, following_soon=-0.76,
        slows=-0.01, next_opposed=-0.21, own_queue=-0.54, gridlocked=-0.03, home_danger=-0.17, home_clashes=3.95,
        home_meetings=0.45, home_facing=0.02, home_lost=-6.95, home_queue=0.0, home_running=0.03, home_standing=0.22,
        home_toll=0.16, home_shorter=-0.53, home_speed=-0.52, home_slack=-0.36, home_in_time=-1.45, home_against=0.93,
        home_jam=-0.25, home_gridlocked=0.77, home_slows=-0.08, home_overdue=-0.25, home_timetabled=-0.26,
        home_too_late=1.68, home_dear=1.44,
    ),
}  # fmt: skip
"""By the name of the mask."""
