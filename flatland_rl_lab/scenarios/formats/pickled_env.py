"""A whole ``RailEnv`` saved by ``pickle.dump``, put into the form in which Flatland's own writer saves one."""

from dataclasses import asdict
from typing import Any

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.checks import check_train_count
from flatland_rl_lab.scenarios.formats.unpickling import StandIn, number, table
from flatland_rl_lab.scenarios.reward_factors import RewardFactors

_FIXED = {"acceleration_delta": 1, "braking_delta": -1, "remove_agents_at_target": True}


def as_saved(env: StandIn) -> dict[str, Any]:
    fields = _fields(env)
    for setting, usual in _FIXED.items():
        if number(fields.get(setting, usual)) != usual:
            raise ScenarioError(f"the simulator cannot reproduce any {setting} but {usual}")
    if fields.get("rail") is None or not isinstance(agents := fields.get("agents"), list):
        raise ScenarioError("the environment has no track yet; it was saved before its first reset()")
    check_train_count(len(agents))
    return {
        "grid": table(_fields(fields["rail"]).get("grid")),
        "agents": [_agent(_fields(agent)) for agent in agents],
        "max_episode_steps": fields.get("_max_episode_steps"),
        "elapsed_steps": fields.get("_elapsed_steps"),
        "malfunction": fields.get("malfunction_process_data"),
        "effects_generator": _fields(fields.get("effects_generator")) or None,
        "level_free_positions": _fields(fields.get("resource_map")).get(
            "level_free_positions", fields.get("level_free_positions")
        ),
        "stations_links": fields.get("stations_links"),
    }


def reward_factors(env: StandIn) -> RewardFactors:
    rewards = _fields(_fields(env).get("rewards"))
    terms = _fields(rewards.get("_proxy")) or rewards
    return RewardFactors(*(number(terms.get(name, default)) for name, default in asdict(RewardFactors()).items()))


def _fields(value: Any) -> dict[Any, Any]:
    return value.state if isinstance(value, StandIn) and isinstance(value.state, dict) else {}


def _agent(agent: dict[Any, Any]) -> list[Any]:
    """In the order of Flatland's ``Agent``."""
    match agent.get("initial_configuration"):
        case [start, heading]:
            pass
        case _:
            start, heading = agent.get("initial_position"), agent.get("initial_direction", agent.get("direction"))
    journey = [start, heading, None, agent.get("targets", agent.get("target")), None]
    if "speed_counter" not in agent:
        return [*journey, agent.get("speed_data")]
    times = agent.get("earliest_departure"), agent.get("latest_arrival")
    stops = [agent.get(f"waypoints{part}") for part in ("", "_earliest_departure", "_latest_arrival")]
    if isinstance(stops[0], list) and isinstance(targets := agent.get("targets"), set | frozenset | list):
        stops[0] = [*stops[0][:-1], list(targets)]  # only Flatland's reader narrows them to the last waypoint
    return [*journey, *times, *[None] * 5, agent["speed_counter"], *[None] * 3, *stops]
