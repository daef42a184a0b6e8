"""A batch of episodes that asks questions and takes answers. Every environment, learner and policy sits on this."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.compiled import NEVER, NONE, Batch, Flags, Floats, Ints, Records
from flatland_rl_lab.envs.core import rounds
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.core.episode import Episode, new_episode
from flatland_rl_lab.envs.observations.base import PlanObserver
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks.base import OFFER, STOP
from flatland_rl_lab.masks.custom import FilterMask
from flatland_rl_lab.masks.planned import PlanReservations
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.railway import STOP_MOVING


class Questions(NamedTuple):
    """The trains that have a choice to make, one a row."""

    envs: Ints
    trains: Ints
    allowed: Flags
    """The action mask."""
    offers: Records
    """The mask's `OFFER` for each of left, right and stop."""


class Payments(NamedTuple):
    """What trains have earned since they were last paid, one a row."""

    envs: Ints
    trains: Ints
    rewards: NDArray[np.float64]
    durations: Ints
    """In Flatland steps."""
    arrived: Flags
    ended: Flags


class Dispatch:
    """Call `start` for envs 0, 1, ..., then `ask` and `answer` in turn. An env can be started again at any time.

    Trains are asked one at a time in each episode, so each sees what the one before it chose. With ``together``, all
    that have a choice in a step are asked at once, and an answer whose track an earlier one took gets the fallback.
    """

    def __init__(self, setup: Setup, *, together: bool = False, pay_all: bool = False) -> None:
        self.setup = setup
        self._together, self._pay_all = together, together or pay_all
        self._filter_mask = setup.mask if isinstance(setup.mask, FilterMask) else None
        self._actions = frozenset(range(setup.actions))
        self._episodes: Batch[Episode] = Batch()
        self._observer = setup.observation.observer()
        self._buffers = _new_buffers(0)
        self._paid = np.zeros((0, 0), [("opening", "f8"), ("worth", "f8"), ("step", "i4")])

    @property
    def episodes(self) -> list[Episode]:
        return self._episodes.items

    def episode(self, env: int) -> Episode:
        if not 0 <= env < len(self.episodes):
            raise LabError("no episode has begun; call reset() first")
        return self.episodes[env]

    def start(self, env: int, scenario: Scenario, seed: int) -> Episode:
        setup = self.setup
        scenario = scenario.with_rewards(setup.rewards)
        episode = new_episode(scenario, seed, setup.mask, setup.decisions_only, setup.patience)
        self._episodes.put(env, episode)
        self._observer.watch(env, scenario, episode.view)
        if isinstance(episode.mask, PlanReservations) and isinstance(self._observer, PlanObserver):
            self._observer.watch_plan(env, episode.view, episode.mask.timetable)
        envs, trains = self._paid.shape
        if env >= envs or len(scenario.trains) > trains:
            paid = np.zeros((len(self.episodes), max(trains, len(scenario.trains))), self._paid.dtype)
            paid[:envs, :trains] = self._paid
            self._paid, self._buffers = paid, _new_buffers(paid.size)
        accounts = rounds.opening_accounts(episode, self._buffers.accounts)
        self._paid["opening"][env, : len(accounts)] = self._paid["worth"][env, : len(accounts)] = self._worth(accounts)
        self._paid["step"][env] = 0
        return episode

    def ask(self, steps: int = NEVER) -> Questions:
        """Play each episode on, for at most ``steps`` steps, until it has a question. One that is over has none."""
        self.episode(0)
        envs, trains, allowed, offers = rounds.ask(
            self._episodes.compiled, self._together, self._pay_all, steps, self._buffers
        )
        if self._filter_mask is not None:
            self._filter(self._filter_mask, envs, trains, offers)
            allowed = offers["allowed"].copy()
        if self.setup.action_mapping:
            return Questions(envs, trains, allowed, offers)
        unmapped = np.zeros((len(envs), 5), np.bool_)
        rows, choices = np.nonzero(allowed)
        unmapped[rows, self._flatland_actions(envs, trains)[rows, choices]] = True
        return Questions(envs, trains, unmapped, offers)

    def observe(self, questions: Questions) -> Floats:
        """One vector for each question, in the form that learners store."""
        return self._observer.observe(questions.envs, questions.trains)

    def show(self, questions: Questions) -> Floats:
        """The same as members of the observation's space."""
        return self.setup.observation.expand(self.observe(questions))

    def pay(self) -> Payments:
        """Rewards for the trains of the last `ask` and those that ended in it; or for all, if so constructed."""
        accounts = self._buffers.accounts[: self._buffers.counts[rounds.ACCOUNTS]]
        return Payments(*rounds.pay(accounts, self._worth(accounts), self._paid))

    def answer(self, questions: Questions, actions: Sequence[Any] | NDArray[Any]) -> None:
        """One action for each question. A masked one is replaced by a safe one."""
        given, count = np.asarray(actions), len(questions.trains)
        whole = given.shape == (count,) and (given.dtype.kind in "iu" or not count)
        if not (whole and self._actions.issuperset(given.tolist())):
            raise LabError(f"expected {count} whole-number actions between 0 and {max(self._actions)}, not {actions}")
        chosen = given.astype(np.int32)
        if not self.setup.action_mapping:
            matches = self._flatland_actions(questions.envs, questions.trains) == chosen[:, None]
            chosen = np.where(matches.any(axis=1), matches.argmax(axis=1), NONE).astype(np.int32)
        if self._filter_mask is None:
            rounds.answer(self._episodes.compiled, questions.envs, questions.trains, chosen)
        else:
            self._answer_filtered(self._filter_mask, questions, chosen)

    def outcome(self, env: int) -> Outcome:
        """How the episode of an env has gone so far."""
        simulation = self.episode(env).simulation
        return outcome_of(simulation.rail, simulation.state, simulation.penalties)

    def episode_return(self, env: int) -> float:
        """All that the trains of the episode of an env have been paid so far."""
        paid = self._paid[env, : len(self.episode(env).drivers)]
        return float((paid["worth"] - paid["opening"]).sum())

    def to_actions(self, questions: Questions, choices: NDArray[np.integer]) -> NDArray[np.integer]:
        """Left, right or stop for each question, as the actions that `answer` takes."""
        if self.setup.action_mapping:
            return choices
        return self._flatland_actions(questions.envs, questions.trains)[np.arange(len(choices)), choices]

    def _filter(self, mask: FilterMask, envs: Ints, trains: Ints, offers: Records) -> None:
        for row, (env, train) in enumerate(zip(envs.tolist(), trains.tolist(), strict=True)):
            view = self.episodes[env].view
            view.offers["allowed"][train] = offers["allowed"][row] = mask.narrow(
                view.read_only(), train, offers["allowed"][row]
            )

    def _answer_filtered(self, mask: FilterMask, questions: Questions, chosen: Ints) -> None:
        """One at a time, since an answer can change what the mask allows the next. Kernels know only its base."""
        for row, (env, train) in enumerate(zip(questions.envs.tolist(), questions.trains.tolist(), strict=True)):
            allowed, one = questions.offers["allowed"][row], slice(row, row + 1)
            if self._together:
                allowed = mask.narrow(self.episodes[env].view.read_only(), train, allowed)
            if chosen[row] == NONE or not allowed[chosen[row]]:
                chosen[row] = STOP if allowed[STOP] else allowed.argmax()
            rounds.answer(self._episodes.compiled, questions.envs[one], questions.trains[one], chosen[one])

    def _worth(self, accounts: Records) -> NDArray[np.float64]:
        reward = self.setup.reward
        worth = np.array(reward.worth(accounts), np.float64)  # a copy, so that the kernel sees one type of array
        if worth.shape != accounts.shape:
            raise LabError(f"{reward.name}.worth must return one number for each account, not the shape {worth.shape}")
        return worth

    def _flatland_actions(self, envs: Ints, trains: Ints) -> Ints:
        """Thesis Table 34: the Flatland action for each of left, right and stop; `NONE` for a missing branch."""
        actions = np.full((len(envs), 3), STOP_MOVING, np.int32)
        for row, (env, train) in enumerate(zip(envs, trains, strict=True)):
            rail, state = self.episodes[env].simulation[:2]
            index = state.trains["node"][train]
            node = rail.nodes[rail.journeys["start"][train] if index == NONE else index]
            actions[row, :STOP] = np.where(node["exits"] == NONE, NONE, node["actions"])
        return actions


def _new_buffers(rows: int) -> rounds.Buffers:
    envs, trains = np.zeros((2, rows), np.int32)
    return rounds.Buffers(envs, trains, np.zeros((rows, 3), OFFER), np.zeros(rows, ACCOUNT), np.zeros(2, np.int32))
