"""A `Dispatch` in which every episode always has a decision to make."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._io.interrupts import interruptible
from flatland_rl_lab._jit import NONE, Batch, Floats, Records
from flatland_rl_lab.envs.core.accounts import ACCOUNT
from flatland_rl_lab.envs.core.advance import Advance, NoEye, Round, advance, gather_accounts
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.core.rounds import ACCOUNTS
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch, Rewards
from flatland_rl_lab.envs.observations.base import is_fused
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks.base import NEIGHBOUR, OFFER
from flatland_rl_lab.scenarios import Scenario

MOST_THREADS = 256
MOST_IDLE_EPISODES = 1000
NO_CHOICE = "no train has a choice to make in these episodes; give the maps more trains, or use mask=none"
_LEAST_FOR_A_THREAD = 8
"""Fewer episodes take less time than waking it."""

Note = Callable[[Records, Rewards], None]


class Asked(NamedTuple):
    """Each has a row for each episode."""

    pending: Decisions
    observations: Floats
    neighbours: Records
    accounts: Records
    """Those of the trains asked, among those of trains that have ended."""


class Lockstep(Dispatch):
    """Compiled masks run on up to ``threads`` threads. Everything in Python runs on the caller's, in episode order."""

    def __init__(self, setup: Setup, threads: int = 1, neighbours: int = 0) -> None:
        super().__init__(setup, end_lost=True, neighbours=neighbours)
        self._threads, self._length = threads, setup.observation.stored_length
        self._accounts: Batch[Records] = Batch()
        self._is_fused = is_fused(self._observer)
        self._advances: list[Advance] = []
        self._helpers: list[Future[int]] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advances": [], "_helpers": []}

    def start(self, env: int, scenario: Scenario, seed: int) -> Episode:
        episode = super().start(env, scenario, seed)
        self._accounts.put(env, np.empty(len(episode.drivers), ACCOUNT))
        return episode

    def settle(self) -> None:
        """Wait for the threads of the last round. Only Ctrl-C leaves any at work."""
        wait(self._helpers)

    @interruptible
    def advance(
        self,
        chosen: tuple[Decisions, NDArray[np.int32]] | None,
        note: Note,
        restart: Callable[[int], None],
    ) -> Asked:
        """Carry out a choice for each decision, if there are any, and ask again.

        Args:
            note: Is given the accounts and their rewards, in parts.
            restart: Is to `start` an env anew. Its episode is over, and its rewards are collected.
        """
        if self._filter_mask is None and self._see_step is None:
            return self._in_kernels(chosen, note, restart)
        if chosen is not None:
            self._carry_out(*chosen)
        pending = self.ask()
        note(self.accounts, self.collect_rewards())
        for _ in range(MOST_IDLE_EPISODES):
            if len(pending.envs) == len(self.episodes):
                return Asked(pending, self.observe(pending), self.neighbours(pending), self.accounts)
            for env in np.setdiff1d(np.arange(len(self.episodes)), pending.envs).tolist():
                restart(env)
            pending = self.ask()
            self.collect_rewards()  # of no decision: new trains have made none, and the others have had theirs
        raise LabError(NO_CHOICE)

    def _in_kernels(
        self,
        chosen: tuple[Decisions, NDArray[np.int32]] | None,
        note: Note,
        restart: Callable[[int], None],
    ) -> Asked:
        count, round_ = len(self.episodes), self._new_round(chosen)
        lists = self._episodes.compiled, self._accounts.compiled
        while len(self._advances) < min(self._threads, max(count // _LEAST_FOR_A_THREAD, 1)):
            observer = self._observer
            self._advances += [observer.new_advance() if is_fused(observer) else _BLIND]
        own, *others = self._advances

        def replace(env: int) -> None:
            for _ in range(MOST_IDLE_EPISODES):
                last = self._accounts.items[env][: round_.counts[env, ACCOUNTS]]
                note(last, self._rewards_of(last))
                restart(env)
                own(*lists, round_._replace(to_take=np.array([env, env + 1], np.int32)), count)
                if round_.trains[env] != NONE:
                    return
            raise LabError(NO_CHOICE)

        self._helpers = [_thread_pool(os.getpid()).submit(each, *lists, round_, count) for each in others]
        try:
            watched = 0
            while (watched := own(*lists, round_, watched)) < count:
                if not round_.done[watched]:  # another thread has it, and there is none left to take
                    for helper in self._helpers:
                        helper.result()
                elif round_.trains[watched] == NONE:
                    replace(watched)
        finally:
            self.settle()

        accounts = gather_accounts(lists[1], round_.counts, self._buffers.accounts)
        note(accounts, self._rewards_of(accounts))
        envs = np.arange(count, dtype=np.int32)
        pending = self._as_decisions(envs, round_.trains, round_.offers["allowed"].copy(), round_.offers)
        observations = round_.observations if self._is_fused else self.observe(pending)
        return Asked(pending, observations, round_.neighbours, accounts)

    def _new_round(self, chosen: tuple[Decisions, NDArray[np.int32]] | None) -> Round:
        count = len(self.episodes)
        trains = np.full(count, NONE, np.int32) if chosen is None else chosen[0].trains.copy()
        return Round(
            to_take=np.array([0, count], np.int32),
            done=np.zeros(count, np.int32),
            choices=np.zeros(count, np.int32) if chosen is None else chosen[1],
            trains=trains,
            envs=np.empty(count, np.int32),
            offers=np.empty((count, 3), OFFER),
            counts=np.empty((count, 2), np.int32),
            neighbours=np.empty((count, self._neighbours), NEIGHBOUR),
            observations=np.empty((count, self._length * self._is_fused), np.float32),
        )


_BLIND: Advance = partial(advance, NoEye())


@functools.cache
def _thread_pool(_process: int) -> ThreadPoolExecutor:
    """One for all environments, so none needs closing. A forked process has no threads, and gets its own."""
    return ThreadPoolExecutor(MOST_THREADS, "flatland-lab")
