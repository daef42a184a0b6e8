"""One training run, from its settings to its folder."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from flatland_rl_lab._plugins.registry import as_saved, fingerprints_of
from flatland_rl_lab._plugins.settings import described
from flatland_rl_lab.agents.acting.devices import device_name, pick_device, why_gpu_is_idle
from flatland_rl_lab.agents.checkpoint import LAST_CHECKPOINT, load_checkpoint
from flatland_rl_lab.agents.compiled.weights import why_no_kernels
from flatland_rl_lab.agents.learners import AGENTS
from flatland_rl_lab.agents.learners.base import RolloutLearner
from flatland_rl_lab.agents.network.copies import check_learnable
from flatland_rl_lab.agents.training import AgentConfig, Callback, Learner, Task, Training, run_folder
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.api.runner import maps as map_files
from flatland_rl_lab.api.runner.folders import output_folder, resumable, resumed_folder
from flatland_rl_lab.api.runner.maps import Maps
from flatland_rl_lab.api.settings.layers import NOT_SAVED, Request, differences
from flatland_rl_lab.api.settings.of_training import EnvConfig, TrainConfig, settled, with_plugin_settings
from flatland_rl_lab.api.settings.schemas import build, build_part, flat
from flatland_rl_lab.envs.observations import OBSERVATIONS, RoutesObservation, TokensObservation
from flatland_rl_lab.envs.rewards import REWARDS
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import naming
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.scenarios import MapPool
from flatland_rl_lab.tasks.guessing import notice_of_training
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import EXECUTORS, LocalExecutor, available_cores

_MOST_WORKERS = 4
"""Unless more are asked for. Each takes half a gigabyte."""
_LARGE_NETWORK = 1_000_000
"""With fewer weights, a pass over a batch is too short to pay for a call to Apple's GPU."""
_CHOOSE_A_NETWORK = frozenset({"network", "agent.network", "agent.network.state", "agent.network.name"})
_log = logging.getLogger(__name__)


def run_training(request: Request, callback: Callback | None = None) -> Path:
    """Returns the run folder."""
    earlier = request.values["repeat"] if request.values["resume"] is None else request.values["resume"]
    if earlier is None and "task" not in request.typed:
        _log.warning(notice_of_training(request.values["task"]))
    values, saved_in = settled(request), None if earlier is None else Path(str(earlier)).expanduser()
    with as_saved({} if saved_in is None else run_folder.read_code(saved_in), saved_in, keep_pins=True):
        return _run(request, values, saved_in, callback)


def _run(request: Request, values: dict[str, Any], saved_in: Path | None, callback: Callback | None) -> Path:
    """``saved_in`` is the folder of the run that is resumed or repeated."""

    def part(group: str, settings: Any, classes: Any) -> Any:
        return request.objects.get(group) or build_part(group, settings, classes, may_import=saved_in is None)

    with nullcontext() if saved_in is None else naming(saved_in / run_folder.CONFIG):
        config = build(TrainConfig, values)
        env = build(EnvConfig, config.env, "env")
        setup = Setup(
            part("mask", config.mask, MASKS),
            part("observation", config.observation, OBSERVATIONS),
            part("reward", config.reward, REWARDS),
            env.action_mapping,
            env.decisions_only,
            env.patience,
            config.rewards,
        )
        pool = build(MapPool, env.maps, "env.maps")
        agent = part("agent", with_plugin_settings(config.agent), AGENTS)
        if agent.network.reads_tokens and type(setup.observation) is RoutesObservation:
            setup = replace(setup, observation=TokensObservation(setup.observation.layout))
            values["observation"] = described(setup.observation)
        if _needs_whole_vector(request, agent, setup):
            values["agent"].setdefault("network", {})["state"] = "concatenated"
            agent = part("agent", with_plugin_settings(values["agent"]), AGENTS)
        teacher = _teacher(config.teacher, may_import=saved_in is None)
        validation = build(ValidationConfig, config.validation, "validation")
        changed = differences(values, agent.name)
    maps = Maps.of("env.cases", env.cases, request, saved_in, track_only=env.fresh_timetables == 1)
    validation_maps = Maps.of("validation.cases", validation.cases, request, saved_in)
    source = maps.with_timetables(env.fresh_timetables, pool) or pool
    executor, device = build_part("executor", config.executor, EXECUTORS), _device(config.device, agent, setup)
    useful = _MOST_WORKERS if config.workers is None and isinstance(executor, LocalExecutor) else None

    with _one_thread(), executor.start(config.workers, useful) as workers:
        has_state = saved_in is not None and config.resume is not None and (saved_in / LAST_CHECKPOINT).exists()
        threads = min(config.workers or available_cores(), available_cores())
        learner = agent.learner(Task(setup, source, config.seed, device, teacher, workers, has_state, threads))
        if config.resume is None:
            label = "-".join(name.rpartition(".")[2] for name in (agent.name, setup.mask.name))
            folder = output_folder(config.out, label, *run_folder.FILES, *map_files.FILES)
        else:
            folder = resumed_folder(config.resume)
        training = Training(learner, validation, folder, validation_maps.source)
        if config.resume is not None:
            training.restore()
        if learner.decisions >= learner.total:
            print(f"{folder} has made {learner.decisions} decisions already; raise agent.decisions to train on")
            return folder
        maps.save(folder)
        validation_maps.save(folder)
        code = fingerprints_of(value for key, value in flat(values).items() if key.endswith((".name", ".builder")))
        run_folder.describe(
            folder, {key: value for key, value in values.items() if key not in NOT_SAVED}, code, _how(learner)
        )
        training.notes |= {"task": config.task, "differences": {key: ours for key, (ours, _) in changed.items()}}
        if not has_state and (start := getattr(agent, "start_from", None)) is not None:
            training.notes["started_from"] = load_checkpoint(start).lineage
        print(_in_words(config.task, changed), _how_in_words(learner, config.device), sep="\n")
        _announce_tuning(learner, changed)
        print(f"Run folder: {folder}", flush=True)
        if source is maps.source and maps.listed and validation_maps.source is None:
            _log.warning("Validation plays the training maps; to hold some out, give validation.cases")
        training.settings = flat({key: value for key, value in values.items() if key not in NOT_SAVED})
        with resumable("train", folder):
            training.run(callback)
    return folder


def _needs_whole_vector(request: Request, agent: AgentConfig, setup: Setup) -> bool:
    """Whether no network was chosen, and the observation has no branches for the default one to read."""
    is_default = (agent.network.name, agent.network.state) == (None, "partitioned")
    is_chosen = "agent" in request.objects or not _CHOOSE_A_NETWORK.isdisjoint(request.typed)
    return is_default and not is_chosen and setup.observation.shared_features is None


def _in_words(task: str, changed: dict[str, tuple[Any, Any]]) -> str:
    lines = [f"Task: {task}, but with" if changed else f"Task: {task}"]
    for key, (ours, usual) in changed.items():
        lines.append(f"  {key}={'null' if ours is None else ours}" + ("" if usual is None else f" in place of {usual}"))
    return "\n".join(lines)


def _how(learner: Learner) -> dict[str, str]:
    """Where the run computes, and what the compiled network does for it."""
    config, network = learner.config, learner.network
    if reason := why_no_kernels(network) if config.accelerate else "agent.accelerate=false":
        compiled = f"not in use ({reason})"
    elif config.is_accelerated(network):
        compiled = "in use for acting and learning"
    else:
        compiled = "in use for playing; it learns only in the DQN and IPPO, with their own loss, critic and optimisers"
    return {"device": device_name(learner.task.device), "compiled_network": compiled}


def _how_in_words(learner: Learner, asked: str) -> str:
    how, idle = _how(learner), why_gpu_is_idle(asked, learner.task.device)
    device = how["device"] + (f". The GPU stays idle: {idle}" if idle else "")
    return f"Device: {device}\nCompiled network: {how['compiled_network']}"


def _announce_tuning(learner: Learner, changed: dict[str, tuple[Any, Any]]) -> None:
    if isinstance(learner, RolloutLearner) and learner.tuning_from < learner.total:
        print(f"Tuning: on the team's score, from decision {learner.tuning_from:,}")
        if any(key.startswith("reward.") for key in changed):
            _log.warning("Tuning ignores your reward; to learn from that alone, give agent.tuning.enabled=false")


def _teacher(group: Any, may_import: bool) -> Teacher | None:
    settings = dict(group) if isinstance(group, dict) else {"name": group}
    if settings.get("name") == "none":
        return None
    # A run from before there was a choice had lns.
    solver = build_part("teacher.solver", settings.pop("solver", "lns"), SOLVERS, may_import=may_import)
    return replace(build_part("teacher", settings, {Teacher.name: Teacher}, may_import=may_import), solver=solver)


def _device(name: str, agent: AgentConfig, setup: Setup) -> torch.device:
    network = agent.network.build(setup)
    if agent.network.name is not None:
        check_learnable(network, setup.observation.stored_length, agent.network.name)
    weights = sum(parameter.numel() for parameter in network.parameters())
    large = weights >= _LARGE_NETWORK or len(setup.observation.space().shape) > 1
    device = pick_device(name, accelerated=agent.is_accelerated(network), large=large)
    return device if weights else torch.device("cpu")  # a table has none yet, and is kept in Python


@contextmanager
def _one_thread() -> Iterator[None]:
    """Unless ``OMP_NUM_THREADS`` is set. The workers need the other cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(before if "OMP_NUM_THREADS" in os.environ else 1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
