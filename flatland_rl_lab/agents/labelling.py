"""The learner plays episodes, and the teacher says what it would have chosen in each state reached."""

from functools import partial

import numpy as np

from flatland_rl_lab.agents.acting import snapshot
from flatland_rl_lab.agents.choosing import as_rule
from flatland_rl_lab.agents.replay import Replay
from flatland_rl_lab.agents.training import Learner

_AT_ONCE = 4
"""Not the number of workers, on which the results must not depend."""


def episodes_due(wanted: int, share: float) -> int:
    """How many of the episodes ``wanted`` should be labelled once that ``share`` of their time has passed."""
    return wanted if share >= 1 else max(int(wanted * share) // _AT_ONCE * _AT_ONCE, 0)


def label_own_episodes(learner: Learner, replay: Replay, count: int, rng: np.random.Generator) -> None:
    """Keep ``count`` more episodes in ``replay``."""
    task, rule = learner.task, as_rule(snapshot(learner.network))
    assert task.teacher is not None
    seeds = rng.integers(2**63, size=count).tolist()
    jobs = [partial(task.teacher.label, task.setup, task.maps, rule, seed) for seed in seeds]
    for episode in task.workers.map(jobs):
        replay.keep(episode)
