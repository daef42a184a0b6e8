"""Playing a policy on a stock ``RailEnv``. Every published score comes from there; the twin is for sweeps."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from flatland.core.env_observation_builder import ObservationBuilder
from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab._io.files import MB
from flatland_rl_lab._plugins import registry
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.evaluation.holdups import Holdups, Onlooker
from flatland_rl_lab.evaluation.pictures.recording import Recorder, Recording
from flatland_rl_lab.evaluation.pictures.replay import save_replay
from flatland_rl_lab.evaluation.policies.by_name import fallback_mask, load_policy
from flatland_rl_lab.evaluation.policies.imported import acting_of
from flatland_rl_lab.evaluation.results import PENALTY_COLUMNS, EpisodeResult, policy_label
from flatland_rl_lab.evaluation.stock_penalties import stock_penalties
from flatland_rl_lab.evaluation.trains import TrainSteps, train_steps
from flatland_rl_lab.masks import Mask
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.state import initial_state
from flatland_rl_lab.sim.stock_distances import measure_on_demand, table_bytes
from flatland_rl_lab.workers import Workers
from flatland_rl_lab.workers.transfer import SentFile, with_its_files, write_files

T = TypeVar("T")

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
        with registry.pinning(self.own_classes):
            mask = self.mask or fallback_mask(
                self.name, self.mask, self.checkpoint, self.task
            )  # or each worker says so
            return load_policy(self.name, mask, self.checkpoint, seed, task=self.task, **self.options)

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


class Diagnosis(NamedTuple):
    result: EpisodeResult
    trains: TrainSteps
    holdups: Holdups | None
    """Only from a stock ``RailEnv``."""


def play_jobs(jobs: Sequence[EpisodeJob], workers: Workers) -> Iterator[EpisodeResult]:
    """Yield the results as they come. The longest are started first."""
    return _as_done(play_episode, jobs, workers)


def diagnose_jobs(jobs: Sequence[EpisodeJob], workers: Workers) -> Iterator[Diagnosis]:
    return _as_done(diagnose_episode, jobs, workers)


def _as_done(play: Callable[..., T], jobs: Sequence[EpisodeJob], workers: Workers) -> Iterator[T]:
    by_size = sorted(jobs, key=lambda job: -len(job.scenario.trains) * job.scenario.max_steps)
    if not workers.remote:
        yield from (result for _, result in workers.as_done([partial(play, *job) for job in by_size]))
        return
    specs = {id(job.spec): job.spec for job in jobs}
    sent = {key: spec.with_its_file() for key, spec in specs.items()}
    calls = [partial(_play_into, play, job._replace(spec=sent[id(job.spec)])) for job in by_size]
    for index, (result, replays) in workers.as_done([partial(with_its_files, call) for call in calls]):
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


def _play_into(play: Callable[..., T], job: EpisodeJob, folder: Path) -> T:
    return play(*job._replace(replays=[folder / path.name for path in job.replays]))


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
    _play(policy, rail_env, recorder, None)
    return recorder.recording


def play_episode(
    spec: PolicySpec, scenario: Scenario, seed: int, replays: Sequence[Path] = (), engine: str = "flatland"
) -> EpisodeResult:
    job = EpisodeJob(spec, scenario, seed, replays, engine)
    return _on_twin(job).result if engine == "twin" else _on_flatland(job, diagnose=False)[0]


def diagnose_episode(
    spec: PolicySpec, scenario: Scenario, seed: int, replays: Sequence[Path] = (), engine: str = "flatland"
) -> Diagnosis:
    """`play_episode`, and where its trains lost time. On a stock ``RailEnv`` that takes a little longer."""
    job = EpisodeJob(spec, scenario, seed, replays, engine)
    if engine == "twin":
        return _on_twin(job)
    result, onlooker = _on_flatland(job, diagnose=True)
    return Diagnosis(result, onlooker.trains, onlooker.holdups())


def _on_twin(job: EpisodeJob) -> Diagnosis:
    policy, started = job.spec.load(job.seed), time.perf_counter()
    simulation = policy.play_on_twin(job.scenario, job.seed)
    seconds = time.perf_counter() - started
    figures = outcome_of(simulation.rail, simulation.state, simulation.penalties)._asdict()
    figures |= zip(PENALTY_COLUMNS, simulation.penalties.sum(axis=0).tolist(), strict=True)
    result = _result(job, policy, figures | {"seconds": seconds, "policy_seconds": seconds})
    return Diagnosis(result, train_steps(simulation.state, simulation.delays), None)


def _on_flatland(job: EpisodeJob, *, diagnose: bool) -> tuple[EpisodeResult, Onlooker]:
    """The onlooker sees nothing unless it is to ``diagnose``."""
    policy, scenario = job.spec.load(job.seed), job.scenario
    rail, started = build_railway(scenario), time.perf_counter()
    rail_env = scenario.to_rail_env(job.seed)
    if table_bytes(scenario) > 512 * MB:
        measure_on_demand(rail_env)
    label = policy_label(job.spec.name, _mask_name(policy), _agent_name(policy))
    recorder = Recorder(rail_env, policy, scenario, job.seed, label) if job.replays else None
    onlooker = Onlooker(rail_env, rail)
    totals, thinking = _play(policy, rail_env, recorder, onlooker if diagnose else None)
    seconds = time.perf_counter() - started
    if recorder is not None:
        for path in job.replays:
            save_replay(recorder.recording, path)

    score = float(rail_env.rewards.normalize(*totals, num_agents=len(totals), max_episode_steps=scenario.max_steps))
    state = initial_state(rail)
    mirror(rail_env, rail, state)
    figures = outcome_of(rail, state)._asdict() | stock_penalties(rail_env, sum(totals))
    return _result(job, policy, figures | {"score": score, "seconds": seconds, "policy_seconds": thinking}), onlooker


def _result(job: EpisodeJob, policy: RailEnvPolicy, figures: dict[str, Any]) -> EpisodeResult:
    about = {"agent": _agent_name(policy), "engine": job.engine, "rewards": job.scenario.rewards.name}
    return EpisodeResult(job.scenario.name, job.seed, job.spec.name, _mask_name(policy), **figures | about)


def _play(
    policy: RailEnvPolicy, rail_env: RailEnv, recorder: Recorder | None, onlooker: Onlooker | None
) -> tuple[list[float], float]:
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
        if onlooker is not None:
            onlooker.note()
    return totals, thinking


def _agent_name(policy: RailEnvPolicy) -> str:
    return getattr(policy, "agent_name", "")


def _mask_name(policy: RailEnvPolicy) -> str:
    return getattr(policy, "mask_name", "")
