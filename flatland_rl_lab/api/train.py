"""``lab.train``"""

from collections.abc import Iterator
from dataclasses import asdict
from os import PathLike
from typing import Any

from flatland_rl_lab._io.interrupts import ctrl_c_as_interrupt
from flatland_rl_lab._plugins.registry import Part, pinning
from flatland_rl_lab.agents.training import Callback
from flatland_rl_lab.api.run import Run
from flatland_rl_lab.api.runner.locks import releasing_locks
from flatland_rl_lab.api.runner.training import run_training
from flatland_rl_lab.api.settings.arguments import GIVEN, as_request
from flatland_rl_lab.envs.observations.stock import FlatlandObservation
from flatland_rl_lab.envs.supply import Scenarios, as_scenarios, as_source, example_of
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import MapPool, Scenario


def train(
    *,
    maps: Scenarios = None,
    validation_maps: Scenarios = None,
    network: Any = None,
    loss: Any = None,
    optimizer: Any = None,
    decisions: int | None = None,
    schedule: int | None = None,
    demonstrations: str | PathLike[str] | None = None,
    start_from: Run | str | PathLike[str] | None = None,
    callback: Callback | None = None,
    **settings: Any,
) -> Run:
    """Train a dispatcher, with the defaults, the run folder and the resuming of ``flatland-lab train``.

    Args:
        maps: A scenario, a ``RailEnv``, a file, a folder, a suite's name, or a list of those; a `MapPool`, a
            `LineGenerator` or any function of a NumPy generator; or an iterator, whose first 1,000 are used.
            By default the task's generated pool.
        validation_maps: Likewise, for picking the best checkpoint. By default unseen maps of the pool, or ``maps``.
        network: A name such as ``recurrent`` or ``transformer``, or a ``torch.nn.Module`` class that is built as
            ``Class(observation_space, action_space)``. ``functools.partial`` gives it settings.
        loss: A `Loss`, or a function of a batch.
        optimizer: A ``torch.optim`` class, or a ``functools.partial`` of one.
        decisions: The length of the run; ``agent.decisions``.
        schedule: The decisions over which the DQN's learning rate falls; ``agent.schedule``.
            For a run of another length than the default, give both.
        demonstrations: A file to learn from in place of the teacher's episodes; ``agent.demonstrations``.
        start_from: A run or a checkpoint whose weights to begin with; ``agent.start_from``.
        callback: Is called at each of up to 200 log points with a dict of the metrics and ``decisions``.
            If it returns ``False``, the run saves its checkpoints and ends.
        **settings: Whatever the command takes, such as ``task``, ``agent``, ``observation``, ``reward``, ``rewards``,
            ``teacher``, ``experiment``, ``seed``, ``workers``, ``out`` and ``resume``. A part may be a name or an
            object, and a group a dict: ``agent={"name": "dqn", "gamma": 0.999}``. ``teacher=None`` means none.
            ``observation`` may also be a stock Flatland builder.
    """
    if callback is not None and not callable(callback):
        raise LabError(f"callback must be a function of the metrics, not {callback!r}")
    short = {"network": network, "loss": loss, "optimizer": optimizer, "decisions": decisions, "schedule": schedule}
    short |= {"demonstrations": demonstrations, "start_from": start_from}
    arguments = settings | {f"agent.{key}": value for key, value in short.items() if value is not None}
    if settings.get("teacher", "") is None:
        arguments["teacher"] = "none"
    with ctrl_c_as_interrupt(), releasing_locks(), pinning():
        maps = as_scenarios(maps) if isinstance(maps, Iterator) else maps
        if hasattr(builder := settings.get("observation"), "get_many"):
            arguments["observation"] = FlatlandObservation.like(builder, _example(maps))
        parts = {key: arguments.get(key) for key in ("mask", "observation", "reward")}
        objects: dict[str, Any] = {key: part for key, part in parts.items() if isinstance(part, Part)}
        if isinstance(maps, MapPool):
            arguments["env.maps"], maps = asdict(maps), None
        for key, given in (("env.cases", maps), ("validation.cases", validation_maps)):
            if isinstance(given, str | PathLike):
                arguments[key] = given
            elif given is not None:
                arguments[key], objects[key] = GIVEN, given
        return Run(run_training(as_request("train", arguments, objects), callback))


def _example(maps: Scenarios) -> Scenario | None:
    if maps is None:
        return None
    return example_of(as_source(maps)) if callable(maps) else as_scenarios(maps)[0]
