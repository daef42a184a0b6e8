"""`rounds.ask` a step at a time, for an observer that must see every step."""

from collections.abc import Callable, Sequence

import numpy as np

from flatland_rl_lab._jit import Batch, Flags, Ints, Records
from flatland_rl_lab.envs.core import rounds
from flatland_rl_lab.envs.core.episode import Episode


def ask_stepwise(
    episodes: Sequence[Batch[Episode]],
    together: bool,
    reward_all: bool,
    steps: int,
    buffers: rounds.Buffers,
    see_step: Callable[[int], None],
) -> tuple[Ints, Ints, Flags, Records]:
    """Each of ``episodes`` is a batch of one. ``see_step`` is given the number of one that has played a step."""
    pending, accounts = [], []
    for env, batch in enumerate(episodes):
        clock, written = batch.items[0].simulation.state.clock, []
        for _ in range(max(steps, 1)):
            envs, trains, allowed, offers = rounds.ask(batch.compiled, together, reward_all, min(steps, 1), buffers)
            written.append(buffers.accounts[: buffers.counts[rounds.ACCOUNTS]].copy())
            see_step(env)
            if len(trains) or clock["over"][0]:
                break
        pending.append((envs + env, trains, allowed, offers))
        newest_first = np.concatenate(written)[::-1]
        accounts.append(newest_first[np.unique(newest_first["train"], return_index=True)[1]])  # each has running totals
        accounts[-1]["env"] = env
    buffers.counts[rounds.ACCOUNTS] = count = sum(map(len, accounts))
    buffers.accounts[:count] = np.concatenate(accounts)
    envs, trains, allowed, offers = map(np.concatenate, zip(*pending, strict=True))
    return envs, trains, allowed, offers
