"""The core of the batched environment, which our own learners use too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flatland_rl_lab._jit import NONE, Ints, Records, inline, kernel
from flatland_rl_lab.envs.batch.lockstep import Asked, Lockstep
from flatland_rl_lab.envs.batch.step import CONCERNED, Feedback, Step, Wholes
from flatland_rl_lab.envs.core.accounts import episode_features
from flatland_rl_lab.envs.dispatch import Decisions, Rewards
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import Scenario

NextEpisode = Callable[[int], tuple[Scenario, int]]
"""For an env, the scenario to play next and the seed of its malfunctions."""


class Batched:
    """Steps episodes in lockstep, and matches each reward to the decision that earned it.

    Its observations are flat, as learners store them.
    """

    def __init__(
        self,
        setup: Setup,
        num_envs: int,
        next_episode: NextEpisode,
        threads: int = 1,
        neighbours: int = 0,
        global_features: bool = False,
    ) -> None:
        self.num_envs, self.dispatch = num_envs, Lockstep(setup, threads, neighbours)
        self._next_episode, self.global_features = next_episode, global_features
        self.next_id = 0
        self.latest = np.full((num_envs, 0), NONE, np.int64)
        """By env and train, the id of its latest decision."""
        self._asked: Decisions | None = None
        self._feedback_parts: list[tuple[Any, ...]] = []
        self._ended: list[tuple[int, Outcome, float]] = []

    def clear(self) -> None:
        """Before every env is started anew."""
        self.dispatch.settle()
        self.next_id, self._asked = 0, None

    def start(self, env: int, scenario: Scenario, seed: int) -> None:
        """Put an episode in the place of an env's own."""
        self.dispatch.start(env, scenario, seed)
        if (more := len(scenario.trains) - self.latest.shape[1]) > 0:
            self.latest = np.pad(self.latest, [(0, 0), (0, more)], constant_values=NONE)
        self.latest[env] = NONE

    def replace(self, env: int) -> tuple[Outcome, float]:
        """Start an env's next episode. Returns the outcome and the return of its last."""
        last = self.dispatch.outcome(env), self.dispatch.episode_return(env)
        self.start(env, *self._next_episode(env))
        return last

    def ask(self) -> Step:
        """The next rows, where no decision is waiting for its action, as after `start`."""
        return self._advance(None)

    def step(self, actions: ArrayLike) -> Step:
        if self._asked is None:
            raise LabError("call reset() before step(), and again after a step has failed")
        given: Any = actions.detach().cpu() if hasattr(actions, "detach") else actions
        return self._advance((self._asked, self.dispatch.to_choices(self._asked, np.asarray(given))))

    def _advance(self, chosen: Any) -> Step:
        self._asked, self._feedback_parts, self._ended = None, [], []
        asked = self.dispatch.advance(chosen, self._note, self._restart)
        self._asked = asked.pending
        return self._as_step(asked)

    def _note(self, accounts: Records, earned: Rewards) -> None:
        self._feedback_parts.append(_feedback(self.latest, accounts, earned.rewards, earned.durations))

    def _restart(self, env: int) -> None:
        self._ended.append((env, *self.replace(env)))

    def _as_step(self, asked: Asked) -> Step:
        envs, trains = np.arange(self.num_envs, dtype=np.int64), asked.pending.trains.astype(np.int64)
        ids, first = self.next_id + envs, self.latest[envs, trains] == NONE
        neighbours = concerned_in_each(self.latest, asked.neighbours)
        self.latest[envs, trains], self.next_id = ids, self.next_id + self.num_envs
        features, parts = np.empty((self.num_envs, 0), np.float32), self._feedback_parts
        if self.global_features:
            features = episode_features(asked.accounts[~asked.accounts["ended"]])
        return Step(
            asked.observations,
            asked.pending.allowed,
            envs,
            trains,
            first,
            Feedback._make(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))),
            outcomes=[outcome for _, outcome, _ in self._ended],
            ended=np.array([env for env, _, _ in self._ended], np.int64),
            returns=np.array([total for _, _, total in self._ended]),
            ids=ids,
            neighbours=neighbours,
            global_features=features,
        )


@kernel
def _feedback(latest: Wholes, accounts: Records, rewards: NDArray[np.float64], durations: Ints) -> tuple[Any, ...]:
    """The fields of `Feedback`. What a train earns before its first decision is feedback on none."""
    wholes, flags = np.empty((4, len(accounts)), np.int64), np.empty((2, len(accounts)), np.bool_)
    kept, count = np.empty(len(accounts)), 0
    for row, account in enumerate(accounts):
        if latest[account.env, account.train] != NONE:
            wholes[0, count], wholes[1, count], wholes[2, count] = account.env, account.train, durations[row]
            wholes[3, count], kept[count] = latest[account.env, account.train], rewards[row]
            flags[0, count] = account.ended and (account.arrived or account.lost)
            flags[1, count] = account.ended and not flags[0, count]
            count += 1
    envs, trains, steps, ids = wholes[0, :count], wholes[1, :count], wholes[2, :count], wholes[3, :count]
    return envs, trains, kept[:count], steps, flags[0, :count], flags[1, :count], ids


@kernel
def concerned_in_each(latest: Wholes, neighbours: Records) -> Records:
    """Both have a row for each episode."""
    concerned = np.empty(neighbours.shape, CONCERNED)
    for env in range(len(neighbours)):
        note_concerned(latest[env], neighbours[env], concerned[env])
    return concerned


@inline
def note_concerned(latest: Wholes, neighbours: Records, concerned: Records) -> None:
    for place, neighbour in enumerate(neighbours):
        concerned[place].id = NONE if neighbour.train == NONE else latest[neighbour.train]
        concerned[place].apart = neighbour.apart
