"""``lab.Trajectories``"""

from typing import Any

import numpy as np
import torch

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.experience.arrays import as_numpy, concatenate, like, take
from flatland_rl_lab.agents.experience.links import Links, estimate_advantages
from flatland_rl_lab.envs.batch.step import Step, Wholes
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.teacher.demonstrations import LAST

Columns = dict[str, Array]


class Trajectories:
    """Sorts the rows of a `batch_env` into each train's own trajectory.

    `add` every step. Then take decisions out by `advantages`, `transitions` or `finished`. A decision whose feedback is
    still to come stays in, so none is lost between two rollouts, however short they are.

    Columns may be NumPy arrays or tensors on any device, and come back as they went in. Those that are added here are
    of the same kind as the first column.
    """

    def __init__(self) -> None:
        self._ids: list[Wholes] = []
        self._columns: list[Columns] = []
        self._links: list[Links] = []
        self._first_id = self._next_id = 0

    def add(self, step: Step, **columns: Array) -> None:
        """Keep a copy of some columns for the step's rows, such as ``actions=``. A reset drops all that was kept."""
        if step.ids[0] == 0 or not self._columns:
            self._ids, self._columns, self._links, self._first_id = [], [], [], int(step.ids[0])
        elif step.ids[0] != self._next_id:
            raise LabError("Trajectories.add must be given every step once, in order")
        if not columns or (self._columns and columns.keys() != self._columns[0].keys()):
            raise LabError("Trajectories.add needs the same columns each time, such as observations= and actions=")
        kept = {name: _copy(column) for name, column in columns.items()}
        for name, column in kept.items():
            if column.shape[:1] != step.ids.shape:
                raise LabError(f"{name} needs one row for each of {len(step.ids)}, not the shape {tuple(column.shape)}")
        self._ids.append(step.ids)
        self._columns.append(kept)
        self._links.append(Links.of(step).some(step.feedback.ids >= self._first_id))
        self._next_id = int(step.ids[-1]) + 1

    def advantages(self, gamma: float = 1.0, gae_lambda: float = 0.6, *, by_duration: bool = True) -> Columns:
        """The decisions that have had their feedback, with generalised advantage estimates from the column ``values``.

        Beside your columns it has ``rewards``, ``durations``, ``dones``, ``advantages`` and ``returns``.

        Args:
            gamma: The discount for each Flatland step; or without ``by_duration``, for each decision.
            gae_lambda: For each decision of the same train.
        """
        check_range("gamma", gamma, 0, 1)
        check_range("gae_lambda", gae_lambda, 0, 1)
        columns, links = self._joined()
        if "values" not in columns or int(np.prod(columns["values"].shape[1:])) != 1:
            raise LabError("Trajectories.advantages needs the column values=, with one number for each row")
        values = as_numpy(columns["values"]).astype(np.float32).ravel()
        discounts = np.power(float(gamma), links.durations if by_duration else np.ones(len(links.durations)))
        advantages = estimate_advantages(
            values, links.decisions, links.following, links.rewards, discounts, float(gae_lambda)
        )[links.decisions]
        return self._take(links, advantages=advantages, returns=advantages + values[links.decisions])

    def transitions(self) -> Columns:
        """The decisions that have had their feedback, for a replay memory.

        Beside your columns it has ``rewards``, ``durations`` and ``dones``, and each column of the same train's next
        decision as ``next_NAME``. Where ``dones`` is true there is no next decision, and the row's own stands in.
        """
        columns, links = self._joined()
        following = np.where(links.following == LAST, links.decisions, links.following)
        return self._take(links) | {f"next_{name}": take(column, following) for name, column in columns.items()}

    def finished(self) -> list[Columns]:
        """The trajectory of each train that has ended: your columns, ``rewards``, ``durations`` and ``dones``."""
        _, links = self._joined()
        ends = np.full(len(self._ids[0]), NONE)
        for row, following in zip(links.decisions[::-1].tolist(), links.following[::-1].tolist(), strict=True):
            ends[row] = row if following == LAST else ends[following]
        ends = ends[links.decisions]
        order = np.argsort(ends, kind="stable")[np.count_nonzero(ends == NONE) :]
        taken, stops = self._take(links.some(order)), np.flatnonzero(links.following[order] == LAST) + 1
        spans = zip([0, *stops[:-1]], stops, strict=False)
        return [{name: column[start:stop] for name, column in taken.items()} for start, stop in spans]

    def _joined(self) -> tuple[Columns, Links]:
        if not self._columns:
            raise LabError("there are no decisions yet; call Trajectories.add for each step")
        self._ids, self._links = [np.concatenate(self._ids)], [Links.joined(self._links)]
        self._columns = [{name: concatenate([each[name] for each in self._columns]) for name in self._columns[0]}]
        return self._columns[0], self._links[0].among(self._ids[0])

    def _take(self, links: Links, **more: Any) -> Columns:
        """Return and remove the decisions of ``links``."""
        (ids,), (columns,), (waiting,) = self._ids, self._columns, self._links
        kept = np.delete(np.arange(len(ids)), links.decisions)
        self._ids, self._columns = [ids[kept]], [{name: take(column, kept) for name, column in columns.items()}]
        self._links = [waiting.some(~np.isin(waiting.decisions, ids[links.decisions]))]
        ours = {"rewards": links.rewards.astype(np.float32), "durations": links.durations, **more}
        ours["dones"], model = links.following == LAST, next(iter(columns.values()))
        theirs = {name: take(column, links.decisions) for name, column in columns.items()}
        return theirs | {name: like(column, model) for name, column in ours.items()}


def _copy(column: Any) -> Array:
    return column.detach().clone() if isinstance(column, torch.Tensor) else np.array(column)
