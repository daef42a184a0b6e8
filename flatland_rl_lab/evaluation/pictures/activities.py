"""What a train does in a step and, if it waits, why."""

from enum import IntEnum
from typing import NamedTuple

from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.evaluation.policies.planner import PlannerPolicy
from flatland_rl_lab.masks.base import STOP


class Activity(IntEnum):
    RUNNING = 0
    BLOCKED = 1
    MASKED = 2
    CHOICE = 3
    BROKEN = 4
    PLANNED = 5
    HELD = 6
    INVALID = 7
    NOT_READY = 8
    ARRIVED = 9
    AT_STOP = 10


class Look(NamedTuple):
    label: str
    colour: str
    explanation: str


LOOKS = {
    Activity.RUNNING: Look("running", "#1f6fd0", "It is on its way."),
    Activity.BLOCKED: Look("blocked", "#e8920c", "Another train has the cell ahead."),
    Activity.MASKED: Look("masked", "#9350c8", "The mask offers it no route, or its turn on the track has not come."),
    Activity.CHOICE: Look("by choice", "#12996b", "The mask allowed it to go, and the policy chose to wait."),
    Activity.BROKEN: Look("broken", "#d6293a", "It has a malfunction."),
    Activity.PLANNED: Look("by plan", "#0e9aa7", "The plan does not let it go yet."),
    Activity.HELD: Look("held", "#8a6a4a", "The policy did not tell it to go. Why cannot be seen from outside."),
    Activity.INVALID: Look("invalid action", "#d1499b", "The track has no branch for the policy's action."),
    Activity.NOT_READY: Look("not ready", "#b9bec6", "Flatland does not let it depart yet."),
    Activity.ARRIVED: Look("arrived", "#4a525c", "It has reached its target."),
    Activity.AT_STOP: Look("at a stop", "#7a9a01", "It stands at a platform of one of its stops."),
}


def reason_for_holding(policy: RailEnvPolicy, train: int) -> Activity:
    """Why the policy's latest actions did not tell a train to go."""
    if isinstance(policy, RulePolicy):
        episode = policy.episode
        if episode.drivers["choice"][train] == STOP and episode.offers["allowed"][train, :STOP].any():
            return Activity.CHOICE
        return Activity.PLANNED if policy.setup.mask.calls_trains else Activity.MASKED
    return Activity.PLANNED if isinstance(policy, PlannerPolicy) else Activity.HELD
