"""Playing a policy on a stock ``RailEnv``. Every published score comes from there; the twin is for sweeps."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from flatland.core.env_observation_builder import ObservationBuilder
from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab import plugins
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.evaluation.pictures.recording import Recorder, Recording
from flatland_rl_lab.evaluation.pictures.replay import save_replay
from flatland_rl_lab.evaluation.policies.by_name import load_policy
from flatland_rl_lab.evaluation.policies.imported import acting_of
from flatland_rl_lab.evaluation.policies.mirroring import MirroringPolicy
from flatland_rl_lab.evaluation.results import PENALTY_COLUMNS, EpisodeResult, policy_label
from flatland_rl_lab.evaluation.stock_penalties import stock_penalties
from flatland_rl_lab.files import MB
from flatland_rl_lab.masks import Mask
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.state import initial_state
from flatland_rl_lab.sim.stock_distances import measure_on_demand, table_bytes
from flatland_rl_lab.workers import Workers
from flatland_rl_lab.workers.transfer import SentFile, with_its_files, write_files

_SEED_STRIDE = 1_000_003


@dataclass(frozen=True)
class PolicySpec:
    """The arguments of `load_policy`, in a form that can be sent to a worker."""

    name: str
    mask: Mask | str | None = None
    checkpoint: str | PathLike[str] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    own_classes: dict[str, type] = field(default_factory=dict)
    """Those that the checkpoint names. They travel along, since a worker may be unable to import them."""
    given: RailEnvPolicy | None = None
    """A policy to play in place of loading one."""
    task: str | None = None
    seed: int = 0
    """Picks other random numbers for the policy, in the same episodes."""

    def load(self, seed: int) -> RailEnvPolicy:
        if self.given is not None:
            return self.given
        seed += _SEED_STRIDE * self.seed
        with plugins.pinning(self.own_classes):
            return load_policy(self.name, self.mask, self.checkpoint, seed, task=self.task, **self.options)

    def with_its_file(self) -> "PolicySpec":
        """For a worker that may not see this machine's disk."""
        if self.checkpoint is None:
            return self
        from flatland_rl_lab.agents.checkpoint import checkpoint_file  # torch takes seconds to import

        return replace(self, checkpoint=SentFile(checkpoint_file(self.checkpoint)))


class EpisodeJob(NamedTuple):
    """An episode to be played, and the files in which to save its replay."""

    spec: PolicySpec
    scenario: Scenario
    seed: int
    replays: Sequence[Path] = ()
    engine: str = "flatland"


def play_jobs(jobs: Sequence[EpisodeJob], workers: Workers) -> Iterator[EpisodeResult]:
    """Yield the results as they come. The longest are started first."""
    by_size = sorted(jobs, key=lambda job: -len(job.scenario.trains) * job.scenario.max_steps)
    if not workers.remote:
        yield from (result for _, result in workers.as_done([partial(play_episode, *job) for job in by_size]))
        return
    specs = {id(job.spec): job.spec for job in jobs}
    sent = {key: spec.with_its_file() for key, spec in specs.items()}
    calls = [partial(with_its_files, partial(_play_into, job._replace(spec=sent[id(job.spec)]))) for job in by_size]
    for index, (result, replays) in workers.as_done(calls):
        for path in by_size[index].replays:
            write_files(path.parent, {path.name: replays[path.name]})
        yield result


def play_in_batches(
    spec: PolicySpec, scenarios: Sequence[Scenario], at_once: int, workers: Workers, done: Collection[int] = ()
) -> Iterator[tuple[int, Outcome]]:
    """For a `RulePolicy` on the twin. Yields each scenario's place, which is also its seed, and its outcome.

    A batch lasts as long as its longest episode, so it has episodes of about one size. The batches do not depend on the
    workers, since a network's rounding can depend on its batch. One whose places are all ``done`` is left out.
    """
    sizes = [len(scenario.trains) * scenario.max_steps for scenario in scenarios]
    by_size = sorted(range(len(scenarios)), key=lambda place: -sizes[place])
    batches = [by_size[first : first + at_once] for first in range(0, len(by_size), at_once)]
    batches = [batch for batch in batches if not all(place in done for place in batch)]
    spec = spec.with_its_file() if workers.remote else spec
    jobs = [partial(_play_together, spec, [scenarios[place] for place in batch], batch) for batch in batches]
    for index, outcomes in workers.as_done(jobs):
        yield from zip(batches[index], outcomes, strict=True)


def _play_together(spec: PolicySpec, scenarios: list[Scenario], seeds: list[int]) -> list[Outcome]:
    return spec.load(seed=0).play_together(scenarios, seeds)


def _play_into(job: EpisodeJob, folder: Path) -> EpisodeResult:
    return play_episode(*job._replace(replays=[folder / path.name for path in job.replays]))


def record_episode(
    policy: RailEnvPolicy,
    scenario: Scenario,
    seed: int = 0,
    observation: ObservationBuilder | None = None,
    name: str | None = None,
) -> Recording:
    """Play any ``RailEnvPolicy`` for `save_replay`.

    Args:
        seed: Decides the malfunctions.
        observation: What feeds the policy; by default ``FullEnvObservation``.
        name: What the replay calls the policy; by default the name of its class.
    """
    rail_env = scenario.to_rail_env(seed, observation)
    label = policy_label(name or type(policy).__name__, _mask_name(policy))
    recorder = Recorder(rail_env, policy, scenario, seed, label)
    _play(policy, rail_env, recorder)
    return recorder.recording


def play_episode(
    spec: PolicySpec, scenario: Scenario, seed: int, replays: Sequence[Path] = (), engine: str = "flatland"
) -> EpisodeResult:
    policy = spec.load(seed)
    mask, agent = _mask_name(policy), getattr(policy, "agent_name", "")
    if engine == "twin":
        figures = _on_twin(policy, scenario, seed)
    else:
        figures = _on_flatland(policy, scenario, seed, replays, policy_label(spec.name, mask, agent))
    return EpisodeResult(
        scenario.name, seed, spec.name, mask, agent=agent, engine=engine, rewards=scenario.rewards.name, **figures
    )


def _on_twin(policy: MirroringPolicy, scenario: Scenario, seed: int) -> dict[str, Any]:
    started = time.perf_counter()
    simulation = policy.play_on_twin(scenario, seed)
    seconds = time.perf_counter() - started
    figures = outcome_of(simulation.rail, simulation.state, simulation.penalties)._asdict()
    figures |= zip(PENALTY_COLUMNS, simulation.penalties.sum(axis=0).tolist(), strict=True)
    return figures | {"seconds": seconds, "policy_seconds": seconds}


def _on_flatland(
    policy: RailEnvPolicy, scenario: Scenario, seed: int, replays: Sequence[Path], label: str
) -> dict[str, Any]:
    rail, started = build_railway(scenario), time.perf_counter()
    rail_env = scenario.to_rail_env(seed)
    if table_bytes(scenario) > 512 * MB:
        measure_on_demand(rail_env)
    recorder = Recorder(rail_env, policy, scenario, seed, label) if replays else None
    totals, thinking = _play(policy, rail_env, recorder)
    seconds = time.perf_counter() - started
    if recorder is not None:
        for path in replays:
            save_replay(recorder.recording, path)

    score = float(rail_env.rewards.normalize(*totals, num_agents=len(totals), max_episode_steps=scenario.max_steps))
    state = initial_state(rail)
    mirror(rail_env, rail, state)
    figures = outcome_of(rail, state)._asdict() | stock_penalties(rail_env, sum(totals))
    return figures | {"score": score, "seconds": seconds, "policy_seconds": thinking}


def _play(policy: RailEnvPolicy, rail_env: RailEnv, recorder: Recorder | None) -> tuple[list[float], float]:
    """Each train's total reward, and the seconds spent in the policy."""
    handles, act_many = rail_env.get_agent_handles(), acting_of(policy)
    observations, totals, thinking = rail_env.obs_builder.get_many(handles), [0.0] * len(handles), 0.0
    while not rail_env.dones["__all__"]:
        asked = time.perf_counter()
        actions = act_many(handles, [observations[handle] for handle in handles])
        thinking += time.perf_counter() - asked
        observations, rewards, _, _ = rail_env.step(actions)
        totals = [total + float(rewards[handle]) for handle, total in zip(handles, totals, strict=True)]
        if recorder is not None:
            recorder.note(actions)
    return totals, thinking


def _mask_name(policy: RailEnvPolicy) -> str:
    return getattr(policy, "mask_name", "")
