"""The seconds that one evaluation episode takes."""

from dataclasses import replace
from importlib.util import find_spec

from flatland_rl_lab.evaluation.benchmark.timing import Measurement, UnavailableError, rate
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Scenario

WARM_UP_TRAINS = 10
DQN = PolicySpec("dqn", "timed")
DEADLOCK_AVOIDANCE = PolicySpec(
    "flatland_baselines.deadlock_avoidance_heuristic.policy.deadlock_avoidance_policy.DeadLockAvoidancePolicy",
    options={"use_entering_prevention": True},
)


def dqn_policy(scenario: Scenario, seconds: float, mask: str = "timed") -> Measurement:
    """The thinking time of `dqn` and of flatland-baselines' deadlock avoidance, with the same malfunctions."""
    if find_spec("flatland_baselines") is None:
        raise UnavailableError("it needs flatland-baselines; pip install '.[benchmark]'")
    specs = PolicySpec("dqn", mask), DEADLOCK_AVOIDANCE
    for spec in specs:  # to load or compile the code
        play_episode(spec, replace(scenario, trains=scenario.trains[:WARM_UP_TRAINS]), seed=0)
    ours, stock = (play_episode(spec, scenario, seed=0).policy_seconds for spec in specs)
    return Measurement(ours, stock, "s/episode", stock / ours)


def twin_engine(scenario: Scenario, seconds: float) -> Measurement:
    """A whole evaluation episode of `dqn` with ``engine=twin``, against the same on a stock ``RailEnv``."""
    play_episode(DQN, replace(scenario, trains=scenario.trains[:WARM_UP_TRAINS]), seed=0)
    ours = 1 / rate(lambda: bool(play_episode(DQN, scenario, 0, engine="twin")), seconds)
    stock = 1 / rate(lambda: bool(play_episode(DQN, scenario, 0)), 0)
    return Measurement(ours, stock, "s/episode", stock / ours)
