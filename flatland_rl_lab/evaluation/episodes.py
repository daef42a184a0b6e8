"""Playing a policy on a stock ``RailEnv``. Every reported score comes from here."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from flatland_rl_lab.envs.outcome import outcome_of
from flatland_rl_lab.evaluation.policies import load_policy
from flatland_rl_lab.evaluation.rail_policy import MirroringPolicy
from flatland_rl_lab.masks import Mask
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.state import initial_state
from flatland_rl_lab.workers import in_processes


@dataclass(frozen=True)
class PolicySpec:
    """The arguments of `load_policy`, in a form that can be sent to a worker."""

    name: str
    mask: Mask | str | None = None
    checkpoint: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def load(self, seed: int) -> MirroringPolicy:
        return load_policy(self.name, self.mask, self.checkpoint, seed, **self.options)


class EpisodeResult(NamedTuple):
    """A row of ``results.csv``."""

    case: str
    seed: int
    policy: str
    mask: str
    trains: int
    arrived: int
    deadlocked: int
    steps: int
    mean_arrival: float
    score: float
    seconds: float
    """The whole episode, with Flatland's own steps."""
    policy_seconds: float
    lateness: float


def evaluate(spec: PolicySpec, episodes: Sequence[tuple[Scenario, int]], workers: int) -> Iterator[EpisodeResult]:
    """Play each scenario with its seed, and yield the results as they come. The longest are started first."""
    by_size = sorted(episodes, key=lambda episode: -len(episode[0].trains) * episode[0].max_steps)
    return in_processes([partial(play_episode, spec, scenario, seed) for scenario, seed in by_size], workers)


def play_episode(spec: PolicySpec, scenario: Scenario, seed: int) -> EpisodeResult:
    policy, rail = spec.load(seed), build_railway(scenario)
    started, thinking = time.perf_counter(), 0.0
    rail_env = scenario.to_rail_env(seed)
    handles = rail_env.get_agent_handles()
    observations, totals = [rail_env] * len(handles), [0.0] * len(handles)
    while not rail_env.dones["__all__"]:
        asked = time.perf_counter()
        actions = policy.act_many(handles, observations)
        thinking += time.perf_counter() - asked
        _, rewards, _, _ = rail_env.step(actions)
        totals = [total + rewards[handle] for handle, total in zip(handles, totals, strict=True)]

    score = float(rail_env.rewards.normalize(*totals, num_agents=len(handles), max_episode_steps=scenario.max_steps))
    state = initial_state(rail)
    mirror(rail_env, rail, state)
    return EpisodeResult(
        case=scenario.name,
        seed=seed,
        policy=spec.name,
        mask=policy.mask_name,
        score=score,
        seconds=time.perf_counter() - started,
        policy_seconds=thinking,
        **outcome_of(rail, state)._asdict(),
    )
