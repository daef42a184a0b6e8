"""What the batched environment returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats, Records, record
from flatland_rl_lab.envs.outcome import Outcome

Wholes = NDArray[np.int64]

CONCERNED = record(
    id="i8",  # of the latest decision that a neighbour had made, or NONE
    apart="i4",  # in Flatland steps
)


class Feedback(NamedTuple):
    """What earlier decisions have led to, one a row. A decision gets its row when its train is next asked, or ends."""

    envs: Wholes
    trains: Wholes
    rewards: NDArray[np.float64]
    """All that the train has earned since that decision."""
    durations: Wholes
    """The Flatland steps since then."""
    terminated: Flags
    """The train has arrived, or is deadlocked for good."""
    truncated: Flags
    """The step limit has come first. The reward holds the charge for that, so take no value from beyond it."""
    ids: Wholes
    """That decision's number in `Step.ids`."""


class Step(NamedTuple):
    """The next decision of each episode, one a row, and the feedback on earlier ones. No array is used again."""

    observations: Floats
    masks: Flags
    """True for each allowed action."""
    envs: Wholes
    """0, 1, 2 and so on: row ``i`` is always that of episode ``i``."""
    trains: Wholes
    """The handle of the train that must decide."""
    first: Flags
    """Whether this is that train's first decision of its episode."""
    feedback: Feedback
    """It precedes the rows: where an episode has just ended, it is for the old trains, and the row for a new one."""
    outcomes: list[Outcome]
    """Of the episodes that have just ended."""
    ended: Wholes
    """For each of those, its place in ``envs``."""
    returns: NDArray[np.float64]
    """For each of those, the sum of all its trains' rewards."""
    ids: Wholes
    """The decisions are numbered row by row, from 0 at each reset."""
    neighbours: Records
    """By row, for each of the trains that the decision concerns most: the ``id`` of its latest decision, or -1, and how
    many steps ``apart`` the two are. It has no columns unless the environment was given ``neighbours``."""
    global_features: Floats
    """By row, how all trains stand. It has no columns unless the environment was given ``global_features``."""
