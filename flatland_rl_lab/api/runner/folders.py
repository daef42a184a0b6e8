"""The output folder of a run, which it holds until it ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from flatland_rl_lab.api.runner.locks import try_lock
from flatland_rl_lab.api.settings.quoting import typed
from flatland_rl_lab.errors import LabError


def output_folder(out: str | None, label: str, *products: str) -> Path:
    """Create the folder for a command's output, and hold it until the command ends.

    A folder is refused if another run holds it, or if any of the command's ``products`` is there already.
    """
    folder = _new_folder(label) if out is None else Path(out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    if not try_lock(folder):
        raise LabError(f"out={folder} is in use by a run that is still going; choose another folder")
    if taken := [name for name in products if (folder / name).exists()]:
        raise LabError(f"out={folder} already holds the {taken[0]} of another run; choose another folder")
    return folder.absolute()


def resumed_folder(resume: str) -> Path:
    """The folder of a run to carry on, held until the command ends. Call it once, before reading what the run did."""
    folder = Path(resume).expanduser()
    if not folder.is_dir():
        raise LabError(f"resume={resume}: not a run folder; there is no such folder")
    if not try_lock(folder):
        raise LabError(f"resume={resume}: that run is still going")
    return folder.absolute()


@contextmanager
def resumable(command: str, folder: Path) -> Iterator[None]:
    """Say how to carry on if the block is interrupted, or fails by other than bad input."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, LabError):
            logging.getLogger(__name__).warning("Carry on with: flatland-lab %s %s", command, typed("resume", folder))
        raise


def _new_folder(label: str) -> Path:
    stem = f"{label}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder
