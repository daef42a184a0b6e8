"""The loop around any learner: progress bar, TensorBoard, validation and checkpoints."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from flatland_rl_lab.agents.acting.choosers import NetworkRule
from flatland_rl_lab.agents.acting.devices import device_name
from flatland_rl_lab.agents.checkpoint import BEST_CHECKPOINT, LAST_CHECKPOINT, Checkpoint, load_checkpoint
from flatland_rl_lab.agents.experience.rollouts import wake
from flatland_rl_lab.agents.network.copies import take_weights
from flatland_rl_lab.agents.training.event_log import event_log
from flatland_rl_lab.agents.training.learner import Learner
from flatland_rl_lab.agents.validation import Validation, ValidationConfig, in_words, is_better
from flatland_rl_lab.envs.setup import describe_setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import MapPool, ScenarioSource
from flatland_rl_lab.workers import available_cores

Callback = Callable[[dict[str, float]], Any]
"""Is given the metrics of each log point, and ``decisions``. It ends the run by returning ``False``."""

_LOGS_PER_RUN = 200
_new_bar = partial(tqdm, desc="training", unit=" decisions", unit_scale=True, smoothing=0.05, mininterval=1.0)
_log = logging.getLogger(__name__)


class Training:
    def __init__(
        self, learner: Learner, validation: ValidationConfig, folder: Path, maps: ScenarioSource | None = None
    ) -> None:
        """``maps`` are those to validate on, if not such as the learner's."""
        self.learner, self.folder, task = learner, folder, learner.task
        self.validation = Validation(validation, task.setup, task.maps, task.workers, maps)
        self.best: dict[str, float] | None = None
        self.stale = 0
        """Validations since the best one."""
        self._began = time.perf_counter()
        """When the run would have begun, had it never been interrupted."""
        self.notes: dict[str, Any] = {
            "seed": task.seed,
            "device": device_name(task.device),
            "accelerate": learner.config.accelerate,
        }
        """What every checkpoint of the run is to record."""
        self.settings: dict[str, Any] = {}
        """By dotted key, for TensorBoard."""
        describe_setup(task.setup)  # what a checkpoint cannot hold is refused before the work begins

    def restore(self) -> None:
        """Go back to the folder's last checkpoint, if the run came as far as one."""
        if not (path := self.folder / LAST_CHECKPOINT).exists():
            if (self.folder / BEST_CHECKPOINT).exists():
                self.best = load_checkpoint(self.folder).notes.get("validation")
                _log.warning("There is no %s: training begins anew, and keeps best.pt until it does better", path)
            return
        last = load_checkpoint(path)
        self.notes |= {key: last.notes[key] for key in last.notes.keys() & {"started_from"}}
        if last.learner is None:
            raise LabError(f"{path}: holds no state to resume from")
        try:
            take_weights(self.learner.network, last.network)
            self.learner.restore(last.learner["state"])
            self.best, self.stale = last.learner["best"], int(last.learner.get("stale", 0))
            self._began -= float(last.learner.get("seconds", 0))
        except (AttributeError, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise LabError(f"{path}: damaged, or not of the run in config.yaml ({error!r})") from error

    def run(self, callback: Callback | None = None) -> None:
        learner, validation, workers = self.learner, self.validation, self.learner.task.workers
        for place in range(workers.count):  # they start while this process prepares
            workers.submit(wake, place)
        for maps in (learner.task.maps, validation.maps):
            if isinstance(maps, MapPool):
                maps.prepare(available_cores())
        validation.rehearse()
        learner.prepare()
        with (
            closing(learner),
            event_log(self.folder, learner.decisions + 1, self.settings) as log,
            _new_bar(total=learner.total, initial=learner.decisions) as bar,
        ):
            while learner.decisions < learner.total:
                validation_due = self._next_mark(validation.config.times)
                before, started = learner.decisions, time.perf_counter()
                metrics = learner.learn(min(validation_due, self._next_mark(_LOGS_PER_RUN)))
                learner.check_finite(metrics)
                metrics["speed/decisions_per_second"] = (learner.decisions - before) / (time.perf_counter() - started)
                if learner.decisions >= validation_due:
                    metrics |= self._validate(bar)
                log(metrics, learner.decisions)
                bar.update(min(learner.decisions, learner.total) - bar.n)
                goes_on = None if callback is None else callback(metrics | {"decisions": learner.decisions})
                if _is_false(goes_on):
                    if learner.decisions < validation_due:
                        log(self._validate(bar), learner.decisions)
                    break
                if learner.decisions >= validation_due and self._has_stopped_improving():
                    bar.write(
                        f"Stopping at {learner.decisions:,} decisions: the best was {self.stale} validation(s) ago. "
                        "To train on, resume with validation.patience=null"
                    )
                    break
        if self.best is not None:
            rules = "; ".join(f"{name} {in_words(result)}" for name, result in validation.baselines.items())
            print(f"In {validation.episodes} validation episodes: best {in_words(self.best)}; {rules}")

    def _has_stopped_improving(self) -> bool:
        patience = self.validation.config.patience
        return patience is not None and self.stale >= patience and self.learner.decisions < self.learner.total

    def _next_mark(self, marks: int) -> int:
        """The next of ``marks`` evenly spaced counts of decisions, the last of which ends the run."""
        learner = self.learner
        return math.ceil((learner.decisions * marks // learner.total + 1) * learner.total / marks)

    def _validate(self, bar: tqdm) -> dict[str, float]:
        """Play the validation maps, save the checkpoints, and return the metrics."""
        learner, config, network = self.learner, self.learner.config, self.learner.policy_network
        rule = NetworkRule(learner.snapshot(network), learner.policy_temperature)
        result = self.validation.evaluate(rule, here=learner.task.acts_on_device)
        seconds = time.perf_counter() - self._began
        notes = self.notes | {"decisions": learner.decisions, "demonstrations": learner.demonstrations}
        notes["validation"] = result
        about = config.name, learner.task.setup, config.network.with_defaults()
        checkpoint = Checkpoint(*about, network, notes, temperature=learner.policy_temperature)
        self.stale += 1
        if self.best is None or is_better(result, self.best):
            self.best, self.stale = result, 0
            checkpoint.save(self.folder / BEST_CHECKPOINT)
        to_resume = {"state": _on_cpu(learner.state()), "best": self.best, "stale": self.stale, "seconds": seconds}
        replace(checkpoint, learner=to_resume).save(self.folder / LAST_CHECKPOINT)
        bar.set_postfix_str(in_words(result), refresh=False)
        results = {"validation": result, "speed": {"seconds": seconds}}
        results |= {f"validation_{name}": each for name, each in self.validation.baselines.items()}
        return {f"{group}/{name}": value for group, each in results.items() for name, value in each.items()}


def _is_false(value: Any) -> bool:
    """Python's, NumPy's or torch's ``False``; not 0, nor whatever else a logger may return."""
    return isinstance(value, bool | np.bool_ | torch.BoolTensor) and not value


def _on_cpu(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _on_cpu(value) for key, value in state.items()}
    if isinstance(state, list) and state and isinstance(state[0], dict):
        return list(map(_on_cpu, state))
    return state.cpu() if isinstance(state, torch.Tensor) else state
