"""Jobs that workers can import."""

import os
import signal

from flatland_rl_lab.errors import LabError


def note_and_square(folder, number, deaths=0):
    """Leaves a line for every attempt. The first ``deaths`` attempts kill their own process."""
    with (folder / str(number)).open("a") as file:
        print(os.getpid(), file=file)
    if len((folder / str(number)).read_text().split()) <= deaths:
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def refuse():
    raise LabError("colour must be red")
