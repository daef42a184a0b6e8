"""The seconds that a policy thinks in one evaluation episode: `dqn` against flatland-baselines' deadlock avoidance."""

from dataclasses import replace
from importlib.util import find_spec

from flatland_rl_lab.evaluation.benchmark.contest import Result, UnavailableError
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Scenario

WARM_UP_TRAINS = 10
DQN = PolicySpec("dqn")
DEADLOCK_AVOIDANCE = PolicySpec(
    "flatland_baselines.deadlock_avoidance_heuristic.policy.deadlock_avoidance_policy.DeadLockAvoidancePolicy",
    options={"use_entering_prevention": True},
)


def dqn_policy(scenario: Scenario, seconds: float) -> Result:
    """One episode each, with the same malfunctions, however long it takes."""
    if find_spec("flatland_baselines") is None:
        raise UnavailableError("it needs flatland-baselines; pip install '.[benchmark]'")
    for spec in (DQN, DEADLOCK_AVOIDANCE):
        play_episode(
            spec, replace(scenario, trains=scenario.trains[:WARM_UP_TRAINS]), seed=0
        )  # loads or compiles the code
    ours, stock = (play_episode(spec, scenario, seed=0).policy_seconds for spec in (DQN, DEADLOCK_AVOIDANCE))
    return Result(ours, stock, "s/episode", stock / ours)
