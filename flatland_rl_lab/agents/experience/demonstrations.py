"""The teacher's labels: demonstrations to begin with, and DAgger, in which it labels the learner's own episodes."""

from functools import partial

import numpy as np
from torch import nn

from flatland_rl_lab.agents.acting.choosers import NetworkRule
from flatland_rl_lab.agents.acting.networks import snapshot
from flatland_rl_lab.agents.experience.replay import Replay
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.envs.setup import PARTS
from flatland_rl_lab.errors import LabError, note_once
from flatland_rl_lab.teacher.demonstrations import Demonstrations, load_demonstrations, settings_of

_AT_ONCE = 4
"""Not the number of workers, on which the results must not depend."""


class Lessons:
    """Puts the teacher's labels into a learner's replay memory."""

    def __init__(self, task: Task, replay: Replay, path: str | None, *, compiled: bool = True) -> None:
        """``path`` is ``agent.demonstrations``. A run that is resumed has them in its replay memory."""
        self._task, self._replay, self._compiled = task, replay, compiled
        self._from_file = None if path is None or task.resumed else _read_demonstrations(path, task)
        self.labelled_episodes = 0
        """Of the learner's own."""

    def add_demonstrations(self) -> None:
        """Those of the file, or else the teacher's, if there is one."""
        task = self._task
        if self._from_file is not None:
            self._replay.add_demonstrations(self._from_file)
            self._from_file = None
        elif task.teacher is not None:
            self._replay.add_demonstrations(task.teacher.demonstrations(task.setup, task.maps, task.workers))

    def add_own_episodes(self, network: nn.Module, wanted: int, share: float, rng: np.random.Generator) -> None:
        """Label episodes that ``network`` plays, until that ``share`` of those ``wanted`` is done."""
        task, due = self._task, wanted if share >= 1 else int(wanted * share) // _AT_ONCE * _AT_ONCE
        if task.teacher is None or due <= self.labelled_episodes:
            return
        rule = NetworkRule(snapshot(network, compiled=self._compiled))
        seeds = rng.integers(2**63, size=due - self.labelled_episodes).tolist()
        jobs = [partial(task.teacher.label, task.setup, task.maps, rule, seed) for seed in seeds]
        for episode in task.workers.map(jobs):
            self._replay.add_demonstrations(episode)
        self.labelled_episodes = due


def _read_demonstrations(path: str, task: Task) -> Demonstrations:
    shown, observation = load_demonstrations(path), task.setup.observation
    found = shown.observations.shape[1], shown.layout, shown.allowed.shape[1]
    if found != (wanted := (observation.stored_length, observation.layout, task.setup.actions)):
        held, needed = ("{} features of observation layout {} and {} actions".format(*each) for each in (found, wanted))
        raise LabError(f"{path}: it holds {held}, but this run has {needed}; match observation and observation.layout")
    theirs, ours = shown.settings, settings_of(task.setup)
    if theirs and ours and (others := [group for group in PARTS if theirs.get(group) != ours[group]]):
        note_once(f"{path}: these demonstrations were made with another {' and '.join(others)} than this run's")
    return shown
