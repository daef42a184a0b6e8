"""``executor=ray``: each worker is an actor of a Ray cluster, and takes one CPU."""

import itertools
import logging
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from unittest.mock import patch

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.workers.local import available_cores
from flatland_rl_lab.workers.pool import Executor, WorkerLostError, Workers, serve

_CONNECT_SECONDS = 5
_START_SECONDS = 120
"""For the cluster to find a worker a CPU and start it."""


@dataclass(frozen=True)
class RayExecutor(Executor):
    name = "ray"

    address: str | None = None
    """``host:port`` of a running cluster, or ``auto``. Without one, a cluster is started on this machine."""

    def __post_init__(self) -> None:
        if find_spec("ray") is None:
            raise LabError('executor=ray needs the ray extra; in a clone, run: pip install ".[ray]"')
        if self.address not in (None, "auto"):
            _check_reachable(str(self.address))

    @contextmanager
    def start(self, count: int | None, useful: int | None = None) -> Iterator[Workers]:
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        if self.address is None:
            os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on Linux too, this keeps a cluster on loopback
        import ray

        on_sigterm = signal.getsignal(signal.SIGTERM)
        try:
            self._connect(count or available_cores())
            signal.signal(signal.SIGTERM, on_sigterm)  # Ray has put its own handler in
            # An actor for which no CPU is free would wait for ever.
            if not (free := int(ray.available_resources().get("CPU", 0))):
                raise LabError(f"executor.address={self.address}: the cluster has no free CPU")
            count, started = min(free, count or free, useful or free), itertools.count()
            with Workers(count, lambda: _RayWorker(is_replacement=next(started) >= count), remote=True) as workers:
                yield workers
        finally:
            ray.shutdown()

    def _connect(self, cpus: int) -> None:
        import ray

        if self.address is not None:
            try:
                ray.init(self.address, logging_level=logging.ERROR)
            except ConnectionError as error:
                raise LabError(f"executor.address={self.address}: {error}") from error
            return
        # Even with the dashboard and usage statistics off, Ray starts a server process whose one act is to ask cloud
        # providers' metadata addresses where it is running. No setting prevents that.
        # The constant is what Ray made of RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER, if a user has imported it before us.
        with (
            patch("ray._private.node.Node.start_api_server"),
            patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        ):
            ray.init(
                "local",
                num_cpus=cpus,
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=2**29,
                include_dashboard=False,
                logging_level=logging.ERROR,
            )


def _check_reachable(address: str) -> None:
    """Ray itself would try for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16) or "/" in host:
        raise LabError(f"executor.address must be host:port or auto, not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        raise LabError(f"executor.address={address}: no Ray cluster answers there ({error})") from error


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[-400:]}"


class _Actor:
    def answer(self) -> None:
        """Returns once the actor is running."""

    def serve(self, request: bytes) -> bytes:
        return serve(request)


class _RayWorker:
    def __init__(self, *, is_replacement: bool = False) -> None:
        """A replacement asks for no CPU, and so may double up with another worker. Its node's CPUs may be gone."""
        import ray

        options = {"num_cpus": 0, "scheduling_strategy": "SPREAD"} if is_replacement else {"num_cpus": 1}
        self._actor = ray.remote(**options)(_Actor).remote()
        self._started = False

    def call(self, request: bytes) -> bytes:
        import ray

        try:
            if not self._started:
                ray.get(self._actor.answer.remote(), timeout=_START_SECONDS)
                self._started = True
            return ray.get(self._actor.serve.remote(request))
        except ray.exceptions.GetTimeoutError:
            raise LabError(f"executor=ray: the cluster gave no CPU to a worker within {_START_SECONDS} s") from None
        except (
            ray.exceptions.RayActorError,
            ray.exceptions.WorkerCrashedError,
            ray.exceptions.OutOfMemoryError,
            ray.exceptions.NodeDiedError,
            ray.exceptions.ObjectLostError,  # the job had finished, but its reply was still on the node
        ) as error:
            raise WorkerLostError(_cause(error)) from error
        except ray.exceptions.RayError as error:  # a job's own exceptions come back in the reply
            raise LabError(f"executor=ray: {_cause(error)}") from error

    def kill(self) -> None:
        import ray

        ray.kill(self._actor)
