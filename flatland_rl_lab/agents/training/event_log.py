"""Metrics for TensorBoard.

torch's ``SummaryWriter`` hands them to a thread, and never closes if Ctrl-C lands in the middle of that.
"""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter


@contextmanager
def event_log(
    folder: Path, first_step: int, settings: Mapping[str, Any]
) -> Iterator[Callable[[dict[str, float], int], None]]:
    """Yields a function of metrics and their step. TensorBoard drops earlier logs' points from ``first_step`` on.

    The ``settings`` show in its HParams tab.
    """
    with (folder / f"events.out.tfevents.{time.time():.6f}.{os.getpid()}").open("ab") as file:

        def write(**content: Any) -> None:
            RecordWriter(file).write(Event(wall_time=time.time(), **content).SerializeToString())
            file.flush()

        def log(metrics: dict[str, float], step: int) -> None:
            values = [Summary.Value(tag=name, simple_value=value) for name, value in metrics.items()]
            write(step=step, summary=Summary(value=values))

        write(file_version="brain.Event:2")
        write(step=first_step, session_log=SessionLog(status=SessionLog.START))
        shown = {key: value if isinstance(value, int | float) else str(value) for key, value in settings.items()}
        write(step=first_step - 1, summary=hparams_pb(shown))
        yield log


def read_log(folder: Path) -> dict[str, dict[int, float]]:
    """Each metric's values by step."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator  # slow to import

    events = EventAccumulator(str(folder), size_guidance={"scalars": 0}).Reload()
    return {name: {point.step: point.value for point in events.Scalars(name)} for name in events.Tags()["scalars"]}
