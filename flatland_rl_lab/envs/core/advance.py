"""One decision of every episode in compiled code, which several threads can share.

Each thread takes the next episode that no other has taken. It carries out the action, plays on to the next decision,
and observes that while the episode is still in the processor's cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from flatland_rl_lab._jit import NEVER, NONE, Floats, Ints, Operation, Records, borrow, inner, kernel
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.core.prefetch import prefetch
from flatland_rl_lab.envs.core.rounds import ACCOUNTS, DECISIONS, Buffers, act_in, ask_in, neighbours_in

NEXT, END = 0, 1


class Round(NamedTuple):
    """But for ``to_take``, each array has a row for each episode."""

    to_take: Ints
    """The episodes that no thread has taken yet: the `NEXT`, and the `END` of them."""
    done: Ints
    """1 once the row is written."""
    choices: Ints
    trains: Ints
    """The train whose choice that is, and afterwards the train that is asked next. `NONE` for neither."""
    envs: Ints
    offers: Records
    counts: Ints
    """Those of `Buffers`."""
    neighbours: Records
    observations: Floats


Advance = Callable[[list[Episode], list[Records], Round, int], int]
"""`advance` with an eye of its own, for one thread. The kernel stands beside that eye's `observe`."""


def observe(eye: Any, episodes: list[Episode], env: int, train: int, features: Floats) -> None:
    """Fill ``features``. An ``eye`` is a NamedTuple of scratch arrays, and its class says what is seen."""
    return


OBSERVE = Operation(observe, optional=True)


class NoEye(NamedTuple):
    """For an observation that is made afterwards."""

    unused: int = 0


@kernel
def advance(eye: Any, episodes: list[Episode], accounts: list[Records], round_: Round, watched: int) -> int:
    """Advance episodes until all are taken. ``accounts`` has room for those of each.

    One thread also watches the episodes in order, from ``watched`` on, and returns at the first that is over, so that
    it can replace that while the others go on. They pass the number of episodes. Returns how far the watch has come.
    """
    while True:
        while watched < len(episodes) and _fetch_add(round_.done, watched, 0):
            if round_.trains[watched] == NONE:
                return watched
            watched += 1
        env = _fetch_add(round_.to_take, NEXT, 1)
        if env >= round_.to_take[END]:
            return watched
        _advance_one(eye, episodes, accounts, round_, env)
        _fetch_add(round_.done, env, 1)


@inner
def _advance_one(eye: Any, episodes: list[Episode], accounts: list[Records], round_: Round, env: int) -> None:
    prefetch(borrow(episodes, env).simulation.rail.nodes)
    if round_.trains[env] != NONE:
        act_in(episodes, env, round_.trains[env], round_.choices[env])
    counts, end = round_.counts[env], env + 1
    counts[DECISIONS] = counts[ACCOUNTS] = 0
    round_.trains[env] = NONE
    row = Buffers(round_.envs[env:end], round_.trains[env:end], round_.offers[env:end], borrow(accounts, env), counts)
    ask_in(episodes, env, False, False, NEVER, row)
    if counts[DECISIONS]:
        neighbours_in(episodes, env, round_.trains[env], round_.neighbours[env])
        observe(eye, episodes, env, round_.trains[env], round_.observations[env])


@kernel
def gather_accounts(accounts: list[Records], counts: Ints, gathered: Records) -> Records:
    """Those that a round has written, one episode after another."""
    row = 0
    for env in range(len(counts)):
        for account in accounts[env][: counts[env, ACCOUNTS]]:
            gathered[row] = account
            row += 1
    return gathered[:row]


@intrinsic
def _fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """``array[index] += amount`` as one indivisible step. Gives the number from before."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = context.make_array(array)(context, builder, arguments[0])
        return builder.atomic_rmw("add", builder.gep(numbers.data, [arguments[1]]), arguments[2], "seq_cst")

    return types.int32(array, types.intp, types.int32), emit
