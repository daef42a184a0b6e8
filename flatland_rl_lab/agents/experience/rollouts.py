"""A collector: it plays its shard of the episodes on a batched environment.

It plays in *rounds*: one decision in each of its episodes. All that it has done is in its `CollectorState`, from which
any process can rebuild it. So the decisions depend neither on the number of workers, nor on whether one was killed or
the run resumed.
"""

import uuid
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats, Records
from flatland_rl_lab.agents.acting.choosers import Actor
from flatland_rl_lab.agents.acting.inference import Array, Memories
from flatland_rl_lab.agents.experience.fused import fused_rounds
from flatland_rl_lab.agents.experience.links import Links
from flatland_rl_lab.envs.batch.batched import Batched
from flatland_rl_lab.envs.batch.env import with_traffic
from flatland_rl_lab.envs.batch.step import Wholes
from flatland_rl_lab.envs.dispatch import Decisions
from flatland_rl_lab.envs.fused import FusedPolicy
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.scenarios.scenario import Scenario, ScenarioSource


class Shard(NamedTuple):
    """A collector's part of a run."""

    setup: Setup
    source: ScenarioSource
    envs: range
    all_envs: int
    global_features: bool = False
    """Whether those of each decision are added to its extras."""
    neighbours: int = 0
    """How many are noted for each decision."""
    threads: int = 1


class CollectorState(NamedTuple):
    rounds: int
    rng: Any
    seeds: list[int]
    """Of each running episode."""
    actions: list[bytes]
    """All that it has been given."""
    traffic: list[float]
    """The share of its scenario's trains that it has."""
    memories: Array | None = None
    """`Memories.table`. It came from earlier weights, so playing the episodes again would not bring it back."""


class Collected(NamedTuple):
    """By round and episode."""

    observations: Array
    memories: Array
    """Those that went into the network."""
    allowed: Flags
    actions: NDArray[np.integer]
    extras: Floats
    """What the actor keeps for its learner, such as the log-probability and the value."""
    neighbours: Records


class Rollout(NamedTuple):
    """Its ids number the decisions of all collectors together, by round and episode."""

    decisions: Collected
    links: Links
    finished: list[tuple[Outcome, float]]
    """The episodes that have ended, each with its return."""
    steps: int
    """Flatland steps played, in all episodes together."""
    state: CollectorState
    stamp: str
    """Names the collector in the state in which it was left."""


class _Collector:
    def __init__(self, shard: Shard, state: CollectorState) -> None:
        self.shard, self.stamp = shard, uuid.uuid4().hex
        self._rng = np.random.default_rng()
        self._rng.bit_generator.state = state.rng
        self._seeds, self._actions = list(state.seeds), list(map(bytearray, state.actions))
        self._traffic, self._next_traffic = list(state.traffic), 1.0
        self._memories = Memories(len(shard.envs), state.memories)
        options = shard.threads, shard.neighbours, shard.global_features
        self._envs = Batched(shard.setup, len(shard.envs), self._next_episode, *options)
        self._chosen: NDArray[np.integer] | None = None
        """The actions of the last round, if the environment has not had them yet."""
        self._catch_up(state.rounds)

    def collect(self, act: Actor, rounds: int, traffic: float) -> Rollout:
        self._next_traffic, steps_before = traffic, self._running_steps()
        fused_policy = act.fused_policy if self._envs.dispatch.can_fuse else None
        decisions, links, finished = self._fused(fused_policy, rounds) if fused_policy else self._by_rounds(act, rounds)
        self.stamp = uuid.uuid4().hex
        decisions.neighbours["id"] = self._among_all(decisions.neighbours["id"])
        links = links._replace(decisions=self._among_all(links.decisions), following=self._among_all(links.following))
        steps = self._running_steps() - steps_before + sum(outcome.steps for outcome, _ in finished)
        episodes = self._seeds[:], list(map(bytes, self._actions)), self._traffic[:]
        made = self._envs.next_id // self._envs.num_envs
        state = CollectorState(made, self._rng.bit_generator.state, *episodes, self._memories.table)
        return Rollout(decisions, links, finished, steps, state, self.stamp)

    def _by_rounds(self, act: Actor, rounds: int) -> tuple[Collected, Links, list[tuple[Outcome, float]]]:
        envs, inference = self._envs, act.inference
        observations = inference.zeros(rounds, envs.num_envs, self.shard.setup.observation.stored_length)
        memories = inference.zeros(rounds, envs.num_envs, inference.memory_size)
        others, links, finished = [], [], list[tuple[Outcome, float]]()
        for number in range(rounds):
            step = envs.ask() if self._chosen is None else envs.step(self._chosen)
            observations[number] = seen = inference.put(step.observations)
            outputs, memories[number] = self._memories.run(inference, seen, step.envs, step.trains, step.first)
            self._chosen, extras = act.choose(outputs, step.masks, self._rng)
            for history, action in zip(self._actions, self._chosen.tolist(), strict=True):
                history.append(action)
            others.append(
                (step.masks, self._chosen, np.concatenate([extras, step.global_features], 1), step.neighbours)
            )
            links.append(Links.of(step))
            finished += zip(step.outcomes, step.returns.tolist(), strict=True)
        return (
            Collected(observations, memories, *map(np.stack, zip(*others, strict=True))),
            Links.joined(links),
            finished,
        )

    def _fused(self, fused_policy: FusedPolicy, rounds: int) -> tuple[Collected, Links, list[tuple[Outcome, float]]]:
        draws = self._rng.random((self._envs.num_envs, rounds))
        (observations, *others), links, finished = fused_rounds(self._envs, fused_policy, draws, self._actions)
        return Collected(observations, observations[..., :0], *others), links, finished

    def _among_all(self, ids: Wholes) -> Wholes:
        """From the ids of this shard's own environment. Those that are negative stand for no decision, and stay."""
        rounds, envs = np.divmod(ids, len(self.shard.envs))
        return np.where(ids < 0, ids, rounds * self.shard.all_envs + self.shard.envs.start + envs)

    def _running_steps(self) -> int:
        return sum(int(episode.simulation.state.clock["now"][0]) for episode in self._envs.dispatch.episodes)

    def _next_episode(self, env: int) -> tuple[Scenario, int]:
        self._seeds[env], self._actions[env] = int(self._rng.integers(2**63)), bytearray()
        self._traffic[env] = self._next_traffic
        return self._episode(env)

    def _episode(self, env: int) -> tuple[Scenario, int]:
        rng = np.random.default_rng(self._seeds[env])
        return with_traffic(self.shard.source(rng), self._traffic[env], rng), self._seeds[env]

    def _catch_up(self, rounds: int) -> None:
        """Play the running episodes again, each from the round in which it began."""
        envs, dispatch, ages = self._envs, self._envs.dispatch, np.array(list(map(len, self._actions)))
        for env in range(len(ages)):
            envs.start(env, *self._episode(env))
        for age in range(ages.max(), 0, -1):
            pending = dispatch.ask()
            dispatch.collect_rewards()
            pending = Decisions._make(column[ages[pending.envs] >= age] for column in pending)
            dispatch.act(pending, np.array([self._actions[env][-age] for env in pending.envs], int))
            envs.latest[pending.envs, pending.trains] = pending.envs + np.int64((rounds - age) * len(ages))
        envs.next_id = rounds * len(ages)


def wake() -> None:
    """Unpickling this imports all that a rollout needs."""


_at_work: dict[int, _Collector] = {}
"""The collectors of this process, by their first episode."""


def forget_collectors() -> None:
    """One that is needed again is rebuilt from its state."""
    _at_work.clear()


def roll_out(shard: Shard, state: CollectorState, stamp: str, act: Actor, rounds: int, traffic: float) -> Rollout:
    collector = _at_work.pop(shard.envs.start, None)
    if collector is None or collector.stamp != stamp:
        collector = _Collector(shard, state)
    rollout = collector.collect(act, rounds, traffic)
    _at_work[shard.envs.start] = collector
    return rollout
