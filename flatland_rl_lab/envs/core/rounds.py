"""The compiled calls that drive a batch of episodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import NONE, Flags, Ints, Records, borrow, inline, inner, kernel
from flatland_rl_lab.envs.core.accounts import has_ended, write_account
from flatland_rl_lab.envs.core.decisions import next_to_decide, open_step, take_choice, write_actions
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.masks.base import STOP, neighbours
from flatland_rl_lab.sim.step import play_step

DECISIONS, ACCOUNTS = 0, 1
_FURTHEST_NEIGHBOUR = 60
"""In steps."""


class Buffers(NamedTuple):
    """Where `ask` writes. Each array has a row for every train of every episode."""

    envs: Ints
    trains: Ints
    offers: Records
    accounts: Records
    counts: Ints
    """The rows filled with decisions, and with accounts."""


@kernel
def ask(
    episodes: list[Episode], together: bool, reward_all: bool, steps: int, buffers: Buffers
) -> tuple[Ints, Ints, Flags, Records]:
    """Play each episode on, for at most ``steps`` steps, until a train has a choice or the episode is over.

    Asks one train, or ``together`` all that have a choice in that step. Writes the accounts of the trains asked and of
    those that have just ended; or with ``reward_all``, of all that had not ended before. A train that was asked alone
    and has not acted is asked again. Returns the fields of `Decisions`.
    """
    buffers.counts[:] = 0
    for env in range(len(episodes)):
        ask_in(episodes, env, together, reward_all, steps, buffers)
    count = buffers.counts[DECISIONS]
    offers = buffers.offers[:count]
    return buffers.envs[:count].copy(), buffers.trains[:count].copy(), offers["allowed"].copy(), offers.copy()


@kernel
def act(episodes: list[Episode], envs: Ints, trains: Ints, choices: Ints) -> None:
    for row in range(len(envs)):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        act_in(episodes, envs[row], trains[row], choices[row])


@kernel
def collect_rewards(
    accounts: Records, potential: NDArray[np.float64], ledger: Records
) -> tuple[Ints, Ints, NDArray[np.float64], Ints, Flags, Flags]:
    """Bring ``ledger``, by episode and train, up to these accounts and potentials. Returns the fields of `Rewards`."""
    rewards, durations = np.empty(len(accounts)), np.empty(len(accounts), np.int32)
    for row, account in enumerate(accounts):
        last = ledger[account.env, account.train]
        rewards[row], durations[row] = potential[row] - last.potential, account.step - last.step
        last.potential, last.step = potential[row], account.step
    envs, trains = accounts["env"].copy(), accounts["train"].copy()
    return envs, trains, rewards, durations, accounts["arrived"].copy(), accounts["ended"].copy()


@kernel
def opening_accounts(episode: Episode, accounts: Records) -> Records:
    for train in range(len(episode.drivers)):
        write_account(episode, NONE, train, accounts[train])
    return accounts[: len(episode.drivers)]


@kernel
def neighbours_of(episodes: list[Episode], envs: Ints, trains: Ints, found: Records) -> Records:
    """Fill a row of ``found`` for each decision."""
    for row in range(len(envs)):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        neighbours_in(episodes, envs[row], trains[row], found[row])
    return found


@kernel
def look_up(episodes: list[Episode], envs: Ints, trains: Ints) -> tuple[Ints, Flags]:
    """For each decision: its Flatland step, and whether it is its train's first."""
    steps, first = np.empty(len(envs), np.int32), np.empty(len(envs), np.bool_)
    for row in range(len(envs)):
        if not 0 <= envs[row] < len(episodes):
            raise IndexError("there is no such episode")
        steps[row], first[row] = _look_up_in(episodes, envs[row], trains[row])
    return steps, first


@inner
def _look_up_in(episodes: list[Episode], env: int, train: int) -> tuple[int, bool]:
    episode = borrow(episodes, env)
    if not 0 <= train < len(episode.drivers):
        raise IndexError("there is no such train")
    return episode.simulation.state.clock[0].now, not episode.drivers[train].answered


@inner
def neighbours_in(episodes: list[Episode], env: int, train: int, found: Records) -> None:
    episode = borrow(episodes, env)
    if not 0 <= train < len(episode.drivers):
        raise IndexError("there is no such train")
    for place in found:
        place.train, place.apart = NONE, _FURTHEST_NEIGHBOUR
    if len(found):
        neighbours(episode.mask, episode.simulation.rail, episode.simulation.state, train, episode.offers[train], found)


@inner
def ask_in(episodes: list[Episode], env: int, together: bool, reward_all: bool, steps: int, buffers: Buffers) -> None:
    episode = borrow(episodes, env)
    first, began = buffers.counts[DECISIONS], episode.simulation.state.clock[0].now
    _play_to_decision(episode, env, together, steps, buffers)
    state = episode.simulation.state
    asked = buffers.trains[first] if buffers.counts[DECISIONS] > first else NONE
    step_state, everybody = episode.step_state[0], reward_all or state.clock[0].over
    others = (
        everybody or step_state.arrivals_rewarded < state.clock[0].arrived
    )  # or else only the train asked gets a reward
    others |= step_state.ends_lost and state.clock[0].now > began
    step_state.arrivals_rewarded = state.clock[0].arrived
    for train in range(len(state.trains)) if others else range(max(asked, 0), asked + 1):
        if episode.drivers[train].ended:
            continue
        ends = has_ended(episode, train)
        if ends or reward_all or train == asked:
            write_account(episode, env, train, buffers.accounts[buffers.counts[ACCOUNTS]])
            buffers.counts[ACCOUNTS] += 1
            episode.drivers[train].ended = ends


@inner
def act_in(episodes: list[Episode], env: int, train: int, choice: int) -> None:
    episode = borrow(episodes, env)
    if not 0 <= train < len(episode.drivers) or not NONE <= choice <= STOP:
        raise IndexError("there is no such train or choice")
    episode.step_state[0].asking, episode.drivers[train].answered = NONE, True
    take_choice(episode, train, choice)


@inline
def _play_to_decision(episode: Episode, env: int, together: bool, steps: int, buffers: Buffers) -> None:
    clock, first = episode.simulation.state.clock[0], buffers.counts[DECISIONS]
    if episode.step_state[0].asking != NONE:
        _write_decision(episode, env, episode.step_state[0].asking, buffers)
        return
    while True:
        if episode.step_state[0].step != clock.now:
            open_step(episode)
        if clock.over:
            return
        while together or buffers.counts[DECISIONS] == first:
            train = next_to_decide(episode)
            if train == NONE:
                break
            _write_decision(episode, env, train, buffers)
            episode.step_state[0].asking = NONE if together else train
        if buffers.counts[DECISIONS] > first:
            return
        write_actions(episode)
        if steps == 0:
            return
        play_step(episode.simulation, episode.actions)
        steps -= 1


@inline
def _write_decision(episode: Episode, env: int, train: int, buffers: Buffers) -> None:
    row = buffers.counts[DECISIONS]
    buffers.envs[row], buffers.trains[row] = env, train
    for choice in range(3):
        buffers.offers[row, choice] = episode.offers[train, choice]
    buffers.counts[DECISIONS] += 1
