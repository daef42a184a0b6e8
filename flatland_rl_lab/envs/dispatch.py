"""A batch of episodes that stop at each decision for an action. Every environment, learner and policy sits on this."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._io.interrupts import interruptible
from flatland_rl_lab._jit import NEVER, NONE, Batch, Flags, Floats, Ints, Records
from flatland_rl_lab.envs.core import rounds
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.core.episode import Episode, new_episode
from flatland_rl_lab.envs.core.stepwise import ask_stepwise
from flatland_rl_lab.envs.fused import Draws, FusedPolicy, Log
from flatland_rl_lab.envs.observations.base import Beginning, StepObserver, show_beginning
from flatland_rl_lab.envs.observations.routes import RoutesObservation
from flatland_rl_lab.envs.outcome import Outcome, outcome_of
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks.base import NEIGHBOUR, OFFER, STOP
from flatland_rl_lab.masks.custom import FilterMask
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.sim.railway import STOP_MOVING


class Decisions(NamedTuple):
    """The trains that have a choice to make, one a row."""

    envs: Ints
    trains: Ints
    allowed: Flags
    """The action mask: a flag for each action."""
    offers: Records
    """The mask's `OFFER` for each of left, right and stop."""


class Rewards(NamedTuple):
    """What trains have earned since their last reward, one a row."""

    envs: Ints
    trains: Ints
    rewards: NDArray[np.float64]
    durations: Ints
    """In Flatland steps."""
    arrived: Flags
    ended: Flags


_LEDGER = np.dtype([("opening", "f8"), ("potential", "f8"), ("step", "i4")])
"""A train's potential when its episode began, and its potential and the step at its last reward."""


class Dispatch:
    """Plays a batch of episodes, each in a numbered slot called an *env*.

    Call `start` for envs 0, 1, ..., and then in turn: `ask`, `observe` and `collect_rewards` if you need them, and
    `act`. An env can be started again at any time.

    A *choice* is left, right or stop. An *action* is what the caller gives: the same, or one of Flatland's five.

    Args:
        together: Ask all trains that have a choice in a step at once. An action whose track an earlier one took is
            then replaced by a safe one. Otherwise they are asked one at a time, and each sees what the last chose.
        reward_all: Reward every train after each `ask`, and not only those that are asked. ``together`` implies it.
        end_lost: End a deadlocked train at once, if the reward can tell what its potential will be in the end.
        neighbours: How many of them are found for each decision, at most.
    """

    def __init__(
        self,
        setup: Setup,
        *,
        together: bool = False,
        reward_all: bool = False,
        end_lost: bool = False,
        neighbours: int = 0,
    ) -> None:
        self.setup = setup
        self._neighbours = neighbours
        self._together = together
        self._reward_all = together or reward_all
        self._ends_lost = end_lost and setup.reward.foresees_loss
        self._filter_mask = setup.mask if isinstance(setup.mask, FilterMask) else None
        self._actions = frozenset(range(setup.actions))
        self._episodes: Batch[Episode] = Batch()
        self._observer = setup.observation.observer()
        self._see_step = self._observer.see_step if isinstance(self._observer, StepObserver) else None
        self._singly: dict[int, Batch[Episode]] = {}
        """For such an observer, each episode as a batch of its own."""
        self._buffers = _new_buffers(0)
        self._ledger = np.zeros((0, 0), _LEDGER)
        """By env and train."""

    @property
    def episodes(self) -> list[Episode]:
        return self._episodes.items

    @property
    def compiled_episodes(self) -> list[Episode]:
        """The same, as a kernel takes them."""
        return self._episodes.compiled

    def episode(self, env: int) -> Episode:
        if not 0 <= env < len(self.episodes):
            raise LabError("no episode has begun; call reset() first")
        return self.episodes[env]

    @interruptible
    def start(self, env: int, scenario: Scenario, seed: int) -> Episode:
        """Begin an episode in ``env``. The seed decides its malfunctions, and any noise in its observations."""
        setup = self.setup
        scenario = scenario.with_rewards(setup.rewards)
        episode = new_episode(scenario, seed, setup.mask, setup.decisions_only, setup.patience)
        episode.step_state["ends_lost"] = self._ends_lost
        episode.step_state["ends_together"] = setup.reward.pays_after_arrival
        episode.step_state["neighbours"] = self._neighbours
        self._episodes.put(env, episode)
        if self._see_step is not None:
            self._singly.setdefault(env, Batch()).put(0, episode)
        show_beginning(self._observer, env, scenario, Beginning(episode, seed))
        self._make_room(len(scenario.trains))
        ledger = self._ledger[env, : len(scenario.trains)]
        ledger["opening"] = ledger["potential"] = self._potential(
            rounds.opening_accounts(episode, self._buffers.accounts)
        )
        ledger["step"] = 0
        return episode

    @interruptible
    def ask(self, steps: int = NEVER) -> Decisions:
        """Play each episode on, for at most ``steps`` steps, until it has a decision. One that is over has none."""
        self.episode(0)  # refuses if none has begun
        how = self._together, self._reward_all, steps, self._buffers
        if self._see_step is None:
            envs, trains, allowed, offers = rounds.ask(self._episodes.compiled, *how)
        else:
            envs, trains, allowed, offers = ask_stepwise(list(self._singly.values()), *how, self._see_step)
        if self._filter_mask is not None:
            self._narrow_offers(self._filter_mask, envs, trains, offers)
            allowed = offers["allowed"].copy()
        return self._as_decisions(envs, trains, allowed, offers)

    @interruptible
    def observe(self, pending: Decisions) -> Floats:
        """One vector for each decision, in the form that learners store."""
        return self._observer.observe(pending.envs, pending.trains)

    def show(self, pending: Decisions) -> Floats:
        """Like `observe`, but expanded to the shape of the observation's space."""
        return self.setup.observation.expand(self.observe(pending))

    @interruptible
    def neighbours(self, pending: Decisions) -> Records:
        """For each decision, a row of `NEIGHBOUR` records: the trains that it concerns most, if the mask can tell."""
        found = np.empty((len(pending.envs), self._neighbours), NEIGHBOUR)
        return rounds.neighbours_of(self._episodes.compiled, pending.envs, pending.trains, found)

    @interruptible
    def look_up(self, pending: Decisions) -> tuple[Ints, Flags]:
        """For each decision: its Flatland step, and whether it is its train's first."""
        return rounds.look_up(self._episodes.compiled, pending.envs, pending.trains)

    @interruptible
    def collect_rewards(self) -> Rewards:
        """The rewards of the trains that the last `ask` asked or saw end; or with ``reward_all``, of all."""
        return self._rewards_of(self.accounts)

    @property
    def accounts(self) -> Records:
        """Those that `collect_rewards` goes by, until the next `ask`."""
        return self._buffers.accounts[: self._buffers.counts[rounds.ACCOUNTS]]

    @interruptible
    def act(self, pending: Decisions, actions: Sequence[Any] | NDArray[Any]) -> None:
        """Carry out one action for each decision. A masked one is replaced by a safe one."""
        self._carry_out(pending, self.to_choices(pending, actions))

    @property
    def can_fuse(self) -> bool:
        is_plain = self.setup.action_mapping and self._filter_mask is None and not self._reward_all
        return is_plain and type(self.setup.observation) is RoutesObservation

    @interruptible
    def play_on(self, env: int, fused_policy: FusedPolicy, draws: Draws) -> tuple[Log, Rewards]:
        """If it `can_fuse`: ask, reward and act in one env, once for each draw or until the episode is over."""
        self.episode(env)
        log = fused_policy(self._episodes.compiled, env, draws)
        return log, self._rewards_of(log.accounts)

    @interruptible
    def outcome(self, env: int) -> Outcome:
        """How the episode of an env has gone so far."""
        simulation = self.episode(env).simulation
        return outcome_of(simulation.rail, simulation.state, simulation.penalties)

    def episode_return(self, env: int) -> float:
        """All that the trains of the episode of an env have earned so far."""
        ledger = self._ledger[env, : len(self.episode(env).drivers)]
        return float((ledger["potential"] - ledger["opening"]).sum())

    def to_actions(self, pending: Decisions, choices: NDArray[np.integer]) -> NDArray[np.integer]:
        """Left, right or stop for each decision, as the actions that `act` takes."""
        if self.setup.action_mapping:
            return choices
        return self._flatland_actions(pending.envs, pending.trains)[np.arange(len(choices)), choices]

    def _as_decisions(self, envs: Ints, trains: Ints, allowed: Flags, offers: Records) -> Decisions:
        """``allowed`` has a flag for each choice."""
        if not self.setup.action_mapping:
            rows, choices = np.nonzero(allowed)
            allowed = np.zeros((len(envs), self.setup.actions), np.bool_)
            allowed[rows, self._flatland_actions(envs, trains)[rows, choices]] = True
        return Decisions(envs, trains, allowed, offers)

    def _carry_out(self, pending: Decisions, choices: Ints) -> None:
        if self._filter_mask is None:
            rounds.act(self._episodes.compiled, pending.envs, pending.trains, choices)
        else:
            self._act_filtered(self._filter_mask, pending, choices)

    def to_choices(self, pending: Decisions, actions: Sequence[Any] | NDArray[Any]) -> Ints:
        """The reverse of `to_actions`, with `NONE` for an action that stands for no choice."""
        given, count = np.asarray(actions), len(pending.trains)
        are_whole_numbers = given.shape == (count,) and (given.dtype.kind in "iu" or not count)
        if not (are_whole_numbers and self._actions.issuperset(given.tolist())):
            raise LabError(f"expected {count} whole-number actions between 0 and {max(self._actions)}, not {actions}")
        if self.setup.action_mapping:
            return given.astype(np.int32)
        matches = self._flatland_actions(pending.envs, pending.trains) == given[:, None]
        return np.where(matches.any(axis=1), matches.argmax(axis=1), NONE).astype(np.int32)

    def _make_room(self, trains: int) -> None:
        """Grow the arrays that have a row for every train of every episode."""
        envs, most_trains = self._ledger.shape
        if len(self.episodes) > envs or trains > most_trains:
            more = envs if len(self.episodes) <= envs else max(len(self.episodes), 2 * envs)
            grown = np.zeros((more, max(most_trains, trains)), _LEDGER)
            grown[:envs, :most_trains] = self._ledger
            self._ledger = grown
            self._buffers = _new_buffers(grown.size)

    def _narrow_offers(self, mask: FilterMask, envs: Ints, trains: Ints, offers: Records) -> None:
        """Compiled code has applied only the mask's ``base``. Apply its filter in Python, also for the observation."""
        for row, (env, train) in enumerate(zip(envs.tolist(), trains.tolist(), strict=True)):
            view = self.episodes[env].view
            allowed = mask.narrow(view.read_only(), train, offers["allowed"][row])
            view.offers["allowed"][train] = offers["allowed"][row] = allowed

    def _act_filtered(self, mask: FilterMask, pending: Decisions, choices: Ints) -> None:
        """Carry the choices out one at a time, since each can change what a mask in Python allows the next."""
        for row, (env, train) in enumerate(zip(pending.envs.tolist(), pending.trains.tolist(), strict=True)):
            allowed = pending.offers["allowed"][row]
            if self._together:
                allowed = mask.narrow(self.episodes[env].view.read_only(), train, allowed)
            if choices[row] == NONE or not allowed[choices[row]]:
                choices[row] = STOP if allowed[STOP] else allowed.argmax()
            one = slice(row, row + 1)
            rounds.act(self._episodes.compiled, pending.envs[one], pending.trains[one], choices[one])

    def _rewards_of(self, accounts: Records) -> Rewards:
        return Rewards(*rounds.collect_rewards(accounts, self._potential(accounts), self._ledger))

    def _potential(self, accounts: Records) -> NDArray[np.float64]:
        reward = self.setup.reward
        potential = np.array(reward.worth(accounts), np.float64)  # a copy, so that the kernel sees one type of array
        if potential.shape != accounts.shape:
            raise LabError(
                f"{reward.name}.potential must return one number for each account, not the shape {potential.shape}"
            )
        return potential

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
