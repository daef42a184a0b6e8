"""Demonstrations, and their file format."""

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flatland_rl_lab.compiled import Flags, Floats, Records, record
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.files import replacing

FORMAT = 1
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
        with replacing(Path(path)) as partial, partial.open("wb") as file:
            arrays = {name: self.decisions[name] for name in DECISION.names or ()}
            np.savez_compressed(
                file, format=FORMAT, layout=self.layout, observations=self.observations, allowed=self.allowed, **arrays
            )


def join(parts: Sequence[Demonstrations]) -> Demonstrations:
    observations, allowed, decisions = (np.concatenate([part[field] for part in parts]) for field in range(3))
    sizes = [len(part.decisions) for part in parts]
    decisions["following"] += np.repeat(np.cumsum(sizes) - sizes, sizes) * (decisions["following"] != LAST)
    return Demonstrations(observations, allowed, decisions.astype(DECISION), parts[0].layout)


def load_demonstrations(path: str | Path) -> Demonstrations:
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            version = int(arrays["format"])
            loaded = _from_arrays(arrays) if version == FORMAT else None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise LabError(f"{path}: {error.strerror}") from error
    except (EOFError, IndexError, KeyError, OSError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise LabError(f"{path}: not a file of demonstrations, or one that is empty or damaged") from error
    if loaded is None:
        raise LabError(f"{path}: demonstrations format {version} needs a newer flatland-rl-lab")
    return loaded


def _from_arrays(arrays: np.lib.npyio.NpzFile) -> Demonstrations:
    observations, allowed = arrays["observations"].astype(np.float32), arrays["allowed"].astype(np.bool_)
    rows = np.arange(len(observations))
    decisions = np.zeros(len(rows), DECISION)
    for name in DECISION.names or ():
        decisions[name] = arrays[name]
    following = decisions["following"]
    linked = (following == LAST) | ((rows < following) & (following < len(rows)))
    if not (linked.all() and allowed[rows, decisions["action"]].all() and allowed[rows, decisions["label"]].all()):
        raise ValueError("a link leads nowhere, or an action is masked")
    return Demonstrations(observations, allowed, decisions, int(arrays["layout"]))
