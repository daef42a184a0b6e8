"""Spreading work over this machine's cores, or over a Ray cluster."""

from flatland_rl_lab.workers.local import LocalExecutor, available_cores
from flatland_rl_lab.workers.on_ray import RayExecutor
from flatland_rl_lab.workers.pool import Executor, Workers

__all__ = ["EXECUTORS", "Executor", "LocalExecutor", "Workers", "available_cores"]

EXECUTORS: dict[str, type[Executor]] = {executor.name: executor for executor in (LocalExecutor, RayExecutor)}
