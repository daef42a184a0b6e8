"""A worker's side of collecting: playing its shard of the episodes.

A collector plays in *rounds*: one decision in each of its episodes. All that it has done is in its `CollectorState`,
from which any process can rebuild it. So the decisions depend neither on the number of workers, nor on whether one
was killed or the run resumed.
"""

import math
import uuid
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.agents.acting.choosers import Actor
from flatland_rl_lab.compiled import NONE, Flags, Floats, Ints, Records, inline, kernel, record
from flatland_rl_lab.envs.autopilot import Autopilot
from flatland_rl_lab.envs.core.accounts import episode_features
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import with_fewer_trains
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios.checks import MAX_TRAINS
from flatland_rl_lab.scenarios.scenario import ScenarioSource
from flatland_rl_lab.teacher.demonstrations import LAST

_MAX_IDLE_EPISODES = 1000
_NO_CHOICE = "no train has a choice to make in these episodes; give the maps more trains, or use mask=none"
_Columns = tuple[NDArray[Any], ...]

CONCERNED = record(
    serial="i8",  # of the latest decision that a neighbour had made, or NONE
    apart="i4",
)


class Shard(NamedTuple):
    """A collector's part of a run."""

    setup: Setup
    source: ScenarioSource
    envs: range
    all_envs: int
    notes_episodes: bool
    """Whether the `episode_features` of each decision are added to its notes."""
    neighbours: int = 0
    """How many are noted for each decision."""


class CollectorState(NamedTuple):
    rounds: int
    rng: Any
    seeds: list[int]
    """Of each running episode."""
    actions: list[bytes]
    """All that it has been given."""
    traffic: list[float]
    """The share of its scenario's trains that it has."""

    def as_data(self) -> dict[str, Any]:
        return self._asdict() | {"actions": list(map(list, self.actions))}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "CollectorState":
        return cls(**{"traffic": [1.0] * len(data["seeds"])} | data | {"actions": list(map(bytes, data["actions"]))})


class Rollout(NamedTuple):
    """Decisions by round and episode."""

    observations: Floats
    allowed: Flags
    actions: NDArray[np.integer]
    notes: Floats
    """The actor's."""
    concerned: Records
    """A `CONCERNED` for each of its neighbours."""
    closed: tuple[NDArray[Any], ...]
    """The arguments of `Replay.close`."""
    finished: list[tuple[Outcome, float]]
    """The episodes that have ended, each with its return."""
    steps: int
    """Flatland steps played, in all episodes together."""
    state: CollectorState
    stamp: str
    """Names the collector in the state in which it was left."""


class _Collector:
    def __init__(self, shard: Shard, state: CollectorState) -> None:
        self.shard, self.rounds, self.stamp = shard, state.rounds, uuid.uuid4().hex
        self._rng = np.random.default_rng()
        self._rng.bit_generator.state = state.rng
        self._seeds, self._actions = list(state.seeds), list(map(bytearray, state.actions))
        self._traffic = list(state.traffic)
        self._dispatch = Dispatch(shard.setup, end_lost=True, neighbours=shard.neighbours)
        self._open = np.full((len(shard.envs), MAX_TRAINS), NONE, np.int64)
        """The serial number of each train's latest decision."""
        self._finished: list[tuple[Outcome, float]] = []
        self._catch_up()

    def collect(self, act: Actor, rounds: int, traffic: float) -> Rollout:
        self._finished, steps_before = [], self._running_steps()
        autopilot = act.autopilot if self._dispatch.takes_autopilot else None
        decisions, closed = (
            self._by_episodes(autopilot, rounds, traffic) if autopilot else self._by_rounds(act, rounds, traffic)
        )
        self.stamp = uuid.uuid4().hex
        histories = list(map(bytes, self._actions))
        state = CollectorState(
            self.rounds, self._rng.bit_generator.state, list(self._seeds), histories, self._traffic[:]
        )
        observations, allowed, actions, notes, concerned = decisions
        outcomes = tuple(map(np.concatenate, zip(*closed, strict=True)))
        steps = self._running_steps() - steps_before + sum(outcome.steps for outcome, _ in self._finished)
        return Rollout(
            observations, allowed, actions, notes, concerned, outcomes, self._finished, steps, state, self.stamp
        )

    def _by_rounds(self, act: Actor, rounds: int, traffic: float) -> tuple[_Columns, list[_Columns]]:
        """The decisions by round and episode, and the parts of `Rollout.closed`."""
        decisions: list[_Columns] = []
        closed: list[_Columns] = []
        for _ in range(rounds):
            questions, paid = self._dispatch.ask(), self._dispatch.pay()
            earlier = self._open[paid.envs, paid.trains]
            if len(questions.envs) < len(self._seeds):
                questions = self._replace_ended(questions, traffic)
            observations = self._dispatch.observe(questions)
            actions, notes = act(observations, questions.allowed, self._rng)
            notes = self._noted(notes, self._dispatch.accounts)
            concerned = _concerned_in_each(self._open, self._dispatch.neighbours(questions))
            self._answer(questions, actions)
            for history, action in zip(self._actions, actions.tolist(), strict=True):
                history.append(action)
            decisions.append((observations, questions.allowed, actions, notes, concerned))
            following = np.where(paid.ended, LAST, self._open[paid.envs, paid.trains])
            closed.append((earlier, paid.rewards, paid.durations, following))
        return tuple(map(np.stack, zip(*decisions, strict=True))), closed

    def _by_episodes(self, autopilot: Autopilot, rounds: int, traffic: float) -> tuple[_Columns, list[_Columns]]:
        """The same, but all the rounds of one episode are played before those of the next."""
        decisions: _Columns = ()
        closed: list[_Columns] = []
        for env, draws in enumerate(self._rng.random((len(self._seeds), rounds))):
            made = idle = 0
            while made < rounds:
                log, paid = self._dispatch.play_on(env, autopilot, draws[made:])
                first = (self.rounds + made) * self.shard.all_envs + self.shard.envs.start + env
                earlier, following, concerned = _link(
                    self._open[env], paid.trains, paid.ended, log.neighbours, first, self.shard.all_envs
                )
                closed.append((earlier, paid.rewards, paid.durations, following))
                columns = log.observations, log.allowed, log.actions, self._noted(log.notes, log.accounts), concerned
                decisions = decisions or tuple(
                    np.empty((rounds, len(self._seeds), *each.shape[1:]), each.dtype) for each in columns
                )
                for column, rows in zip(decisions, columns, strict=True):
                    column[made : made + len(log.actions), env] = rows
                self._actions[env] += log.actions.astype(np.uint8).tobytes()
                made, idle = made + len(log.actions), 0 if len(log.actions) else idle + 1
                if idle > _MAX_IDLE_EPISODES:
                    raise LabError(_NO_CHOICE)
                if made < rounds:
                    self._replace(env, traffic)
        self.rounds += rounds
        return decisions, closed

    def _noted(self, notes: Floats, accounts: Records) -> Floats:
        if not self.shard.notes_episodes:
            return notes
        return np.hstack([notes, episode_features(accounts[~accounts["ended"]])])

    def _running_steps(self) -> int:
        return sum(int(episode.simulation.state.clock["now"][0]) for episode in self._dispatch.episodes)

    def _replace(self, env: int, traffic: float) -> None:
        self._finished.append((self._dispatch.outcome(env), self._dispatch.episode_return(env)))
        self._seeds[env], self._actions[env] = int(self._rng.integers(2**63)), bytearray()
        self._traffic[env] = traffic
        self._start(env)

    def _replace_ended(self, questions: Questions, traffic: float) -> Questions:
        """Start new episodes until each has a question."""
        for _ in range(_MAX_IDLE_EPISODES // len(self._seeds) + 10):
            for env in np.setdiff1d(np.arange(len(self._seeds)), questions.envs).tolist():
                self._replace(env, traffic)
            questions = self._dispatch.ask()
            self._dispatch.pay()  # for no decision: the new trains have made none, and the others have just been paid
            if len(questions.envs) == len(self._seeds):
                return questions
        raise LabError(_NO_CHOICE)

    def _catch_up(self) -> None:
        """Play the running episodes again, each from the round in which it began."""
        ages = np.array([len(actions) for actions in self._actions])
        for env in range(len(ages)):
            self._start(env)
        self.rounds -= int(ages.max())
        for age in range(ages.max(), 0, -1):
            for env in np.flatnonzero(ages == age).tolist():
                self._start(env)
            questions = self._dispatch.ask()
            self._dispatch.pay()
            questions = Questions._make(column[ages[questions.envs] >= age] for column in questions)
            self._answer(questions, np.array([self._actions[env][-age] for env in questions.envs], int))

    def _answer(self, questions: Questions, actions: NDArray[np.integer]) -> None:
        self._dispatch.answer(questions, actions)
        first = self.rounds * self.shard.all_envs + self.shard.envs.start
        self._open[questions.envs, questions.trains] = np.add(first, questions.envs, dtype=np.int64)
        self.rounds += 1

    def _start(self, env: int) -> None:
        seed = self._seeds[env]
        rng = np.random.default_rng(seed)
        scenario = self.shard.source(rng)
        scenario = with_fewer_trains(scenario, math.ceil(self._traffic[env] * len(scenario.trains)), rng)
        self._dispatch.start(env, scenario, seed)
        self._open[env] = NONE


@kernel
def _link(
    latest: NDArray[np.int64], trains: Ints, ended: Flags, neighbours: Records, serial: int, stride: int
) -> _Columns:
    """For an episode's payments in order: the decision that each closes, and the one that follows that.

    Each payment but a train's last goes with a new decision. Their serial numbers rise from ``serial`` by ``stride``.
    The third column is `Rollout.concerned` for those.
    """
    earlier, following = np.empty(len(trains), np.int64), np.full(len(trains), LAST, np.int64)
    concerned, made = np.empty(neighbours.shape, CONCERNED), 0
    for row, train in enumerate(trains):
        earlier[row] = latest[train]
        if not ended[row]:
            _note_concerned(latest, neighbours[made], concerned[made])
            following[row] = latest[train] = serial + made * stride
            made += 1
    return earlier, following, concerned


@kernel
def _concerned_in_each(latest: NDArray[np.int64], neighbours: Records) -> Records:
    """For a round: both have a row for each episode."""
    concerned = np.empty(neighbours.shape, CONCERNED)
    for env in range(len(neighbours)):
        _note_concerned(latest[env], neighbours[env], concerned[env])
    return concerned


@inline
def _note_concerned(latest: NDArray[np.int64], neighbours: Records, concerned: Records) -> None:
    for place, neighbour in enumerate(neighbours):
        concerned[place].serial = NONE if neighbour.train == NONE else latest[neighbour.train]
        concerned[place].apart = neighbour.apart


def wake() -> None:
    """Unpickling this imports all that a rollout needs."""


_at_work: dict[int, _Collector] = {}
"""The collectors of this process, by their first episode."""


def roll_out(shard: Shard, state: CollectorState, stamp: str, act: Actor, rounds: int, traffic: float) -> Rollout:
    collector = _at_work.pop(shard.envs.start, None)
    if collector is None or collector.stamp != stamp:
        collector = _Collector(shard, state)
    rollout = collector.collect(act, rounds, traffic)
    _at_work[shard.envs.start] = collector
    return rollout
