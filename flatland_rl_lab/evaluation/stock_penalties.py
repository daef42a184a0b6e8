"""What a stock ``RailEnv`` has charged for, by kind. Its ``DefaultRewards`` only hand out the sum."""

from typing import Any

from flatland.envs.rail_env import RailEnv
from flatland.envs.step_utils.states import TrainState

from flatland_rl_lab.evaluation.results import PENALTY_COLUMNS

_KINDS = (
    "TARGET_LATE_ARRIVAL",
    "TARGET_NOT_REACHED",
    "CANCELLATION",
    "INTERMEDIATE_NOT_SERVED",
    "INTERMEDIATE_LATE_ARRIVAL",
    "INTERMEDIATE_EARLY_DEPARTURE",
)
"""Flatland's names for `PENALTY_COLUMNS`, but for the last."""


def stock_penalties(rail_env: RailEnv, total_reward: float) -> dict[str, Any]:
    """For an episode that is over. Flatland works out all terms but forced halts anew, from its end."""
    terms, steps = rail_env.rewards._proxy, rail_env._elapsed_steps
    at_end = terms._agent_done_or_max_episode_steps_reward
    charges = terms.cumulate(*(at_end(agent, rail_env.distance_map, steps, terms.empty()) for agent in rail_env.agents))
    penalties = [abs(float(charges[kind])) for kind in _KINDS]
    penalties.append(abs(round(total_reward + sum(penalties), 6)))
    served = sum(
        any(TrainState.STOPPED in terms.states[agent.handle].get((at.position, at.direction), ()) for at in stop)
        for agent in rail_env.agents
        for stop in agent.waypoints[1:-1]
    )
    return {"stops_served": served, **dict(zip(PENALTY_COLUMNS, penalties, strict=True))}
