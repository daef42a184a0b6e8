"""Demonstrations, and their file format."""

import operator
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.archives import Arrays, load_arrays, save_arrays
from flatland_rl_lab.compiled import Flags, Floats, Records, record
from flatland_rl_lab.errors import LabError, check_format, naming
from flatland_rl_lab.files import GB

FORMAT = 1
MAX_BYTES = 16 * GB
"""Unpacked. No replay memory holds more."""
LAST = -2
DECISION = record(
    action="i4",  # the one taken
    reward="f4",  # earned until the train's next decision, or its end
    duration="i4",  # the Flatland steps until then
    following="i4",  # the row of that decision, or LAST
    label="i4",  # the teacher's action
)


class Demonstrations(NamedTuple):
    """One row for each decision."""

    observations: Floats
    allowed: Flags
    decisions: Records
    layout: int
    """The version of the observation's layout."""

    def save(self, path: str | Path) -> None:
        arrays = {"format": FORMAT, "layout": self.layout, "observations": self.observations, "allowed": self.allowed}
        save_arrays(Path(path).expanduser(), arrays | {name: self.decisions[name] for name in DECISION.names or ()})


def join(parts: Sequence[Demonstrations]) -> Demonstrations:
    observations, allowed, decisions = (np.concatenate([part[field] for part in parts]) for field in range(3))
    sizes = [len(part.decisions) for part in parts]
    decisions["following"] += np.repeat(np.cumsum(sizes) - sizes, sizes) * (decisions["following"] != LAST)
    return Demonstrations(observations, allowed, decisions.astype(DECISION), parts[0].layout)


def load_demonstrations(path: str | Path) -> Demonstrations:
    with naming(path):
        arrays = load_arrays(Path(path).expanduser(), MAX_BYTES)
        try:
            check_format("demonstrations format", arrays["format"].item(), FORMAT)
            return _from_arrays(arrays)
        except LabError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise LabError("not a file of demonstrations, or a damaged one") from error


def _from_arrays(arrays: Arrays) -> Demonstrations:
    (count,) = arrays["action"].shape
    observations = arrays["observations"].astype(np.float32, casting="same_kind", copy=False)
    allowed = arrays["allowed"].astype(np.bool_, copy=False)
    if not (observations.ndim == allowed.ndim == 2 and len(observations) == len(allowed) == count):
        raise ValueError("the arrays differ in length")
    rows, decisions = np.arange(count), np.zeros(count, DECISION)
    for name in DECISION.names or ():
        decisions[name] = arrays[name].reshape(count).astype(DECISION[name], casting="same_kind")
    following = decisions["following"]
    if not ((following == LAST) | ((rows < following) & (following < count))).all():
        raise ValueError("a link leads nowhere")
    for actions in decisions["action"], decisions["label"]:
        if not (((actions >= 0) & (actions < allowed.shape[1])).all() and allowed[rows, actions].all()):
            raise ValueError("an action is masked")
    if not (np.isfinite(observations).all() and np.isfinite(decisions["reward"]).all()):
        raise ValueError("a number is not finite")
    return Demonstrations(observations, allowed, decisions, operator.index(arrays["layout"].item()))
