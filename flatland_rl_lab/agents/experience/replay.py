"""Replay memory for many trains whose decisions interleave.

A row is one decision. It is *open* until its train is next asked or ends. It then gets a reward, a duration and a
link to the train's next row. So each observation is stored once, and n-step returns are read off the links.
The learner's own rows form a ring. Those that the teacher has labelled come after it, and are never overwritten.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from flatland_rl_lab._jit import NONE, Flags, Floats, Records, kernel, record
from flatland_rl_lab.agents.acting.devices import upload
from flatland_rl_lab.agents.acting.inference import Array
from flatland_rl_lab.agents.experience.arrays import like
from flatland_rl_lab.agents.experience.sum_tree import draw_leaves, new_tree, priorities_of, set_priorities
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.teacher.demonstrations import DECISION, LAST, Demonstrations

Rows = NDArray[np.int64]

MAX_BYTES = 16 * 2**30
OPEN = -1
"""In place of a link: the next decision is still to come."""
TRANSITION = record(
    action="i4",
    label="i4",  # the teacher's action, or NONE
    rewards="f4",  # discounted, until the next observation
    discount="f4",  # for the value of the next observation; 0 where the train's episode has ended
    weight="f4",
)


@dataclass(frozen=True)
class ReplayConfig:
    capacity: int = 200_000
    prioritized: bool = False
    priority_exponent: float = 0.6
    importance_exponent: float = 0.5

    def __post_init__(self) -> None:
        check_range("agent.replay.capacity", self.capacity, 1_000, 2**30)
        check_range("agent.replay.priority_exponent", self.priority_exponent, 0, 1)
        check_range("agent.replay.importance_exponent", self.importance_exponent, 0, 1)


class Sample(NamedTuple):
    observations: Array
    """``[0]`` holds the present ones, and ``[1]`` those up to n decisions later."""
    allowed: Flags
    """Likewise."""
    transitions: Records
    rows: Rows | None = None
    """For a replay memory on a device: ``observations`` are then all that it holds, and these pick from them."""

    def on(self, device: torch.device) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        """The observations, the masks, and the fields of the transitions, after a single transfer."""
        fields = {name: self.transitions[name] for name in TRANSITION.names or ()}
        wide = (column.astype(np.int64) if column.dtype.kind == "i" else column for column in fields.values())
        first, allowed, *columns = upload(
            device, self.observations if self.rows is None else self.rows, self.allowed, *wide
        )
        if self.rows is not None:
            first = self.observations.index_select(0, first.flatten()).unflatten(0, first.shape)
        return first, allowed, dict(zip(fields, columns, strict=True))


class Replay:
    def __init__(self, config: ReplayConfig, features: int, actions: int, device: torch.device | None = None) -> None:
        size = config.capacity * features * 4
        if size > MAX_BYTES:
            raise LabError(
                f"agent.replay.capacity={config.capacity} needs {size / 2**30:.0f} GB with this observation; "
                f"the limit is {MAX_BYTES // 2**30} GB"
            )
        self.config = config
        self.observations: Array = np.zeros((config.capacity, features), np.float32)
        """On the ``device``, if that is not the CPU. The small columns stay here, where compiled code follows links."""
        if device is not None and device.type != "cpu":
            self.observations = _zeros_on(device, config.capacity, features)
        self.allowed = np.zeros((config.capacity, actions), np.bool_)
        self.decisions = np.zeros(config.capacity, DECISION)
        self.tree = new_tree(config.capacity)
        """Open rows have priority 0."""
        self.top_priority = 1.0
        self.added = self.labelled_rows = 0

    @property
    def ready(self) -> bool:
        return bool(self.tree[1] > 0)

    def open(self, observations: Array, allowed: Flags, actions: NDArray[np.integer]) -> Rows:
        """Store decisions over the oldest. Returns their serial numbers, for `close`."""
        serials = np.arange(self.added, self.added + len(actions), dtype=np.int64)
        self.added += len(actions)
        rows = serials % self.config.capacity
        self._write(like(rows, self.observations), observations)
        self.allowed[rows] = allowed
        self.decisions[rows] = (0, 0.0, 0, OPEN, NONE)
        self.decisions["action"][rows] = actions
        set_priorities(self.tree, rows, np.zeros(len(rows)))
        return serials

    def close(
        self, serials: Rows, rewards: NDArray[np.floating], durations: NDArray[np.integer], following: Rows
    ) -> None:
        """Give open rows their outcome. ``following`` is the serial number of the next decision, or `LAST`."""
        capacity = self.config.capacity
        kept = serials >= max(self.added - capacity, 0)
        rows, following = serials[kept] % capacity, following[kept]
        self.decisions["reward"][rows], self.decisions["duration"][rows] = rewards[kept], durations[kept]
        self.decisions["following"][rows] = np.where(following == LAST, LAST, following % capacity)
        set_priorities(self.tree, rows, np.full(len(rows), self.top_priority))

    def add_demonstrations(self, demonstrations: Demonstrations) -> None:
        """Add rows after the ring."""
        first = self.config.capacity + self.labelled_rows
        end = first + len(demonstrations.decisions)
        self._make_room(end - self.config.capacity)
        self._write(slice(first, end), demonstrations.observations)
        self.allowed[first:end], self.decisions[first:end] = demonstrations.allowed, demonstrations.decisions
        self.decisions["following"][first:end] += first * (demonstrations.decisions["following"] != LAST)
        self.labelled_rows += end - first

    def draw(self, rng: np.random.Generator, own: int, labelled: int = 0) -> Rows:
        """Closed rows of the ring, by priority, and then kept rows, uniformly."""
        rows = draw_leaves(self.tree, rng.random(own))
        if not labelled:
            return rows
        return np.concatenate([rows, self.config.capacity + rng.integers(self.labelled_rows, size=labelled)])

    def sample(self, rows: Rows, steps: int, gamma: float) -> Sample:
        """The transitions that begin at ``rows``."""
        transitions = np.empty(len(rows), TRANSITION)
        ends = _follow(self.decisions, rows, steps, gamma, transitions)
        if self.config.prioritized and (own := rows < self.config.capacity).any():
            weights = priorities_of(self.tree, rows[own]) ** -self.config.importance_exponent
            transitions["weight"][own] = weights / weights.mean()
        if isinstance(self.observations, Tensor):
            return Sample(self.observations, self.allowed.take(ends, axis=0), transitions, ends)
        return Sample(self.observations.take(ends, axis=0), self.allowed.take(ends, axis=0), transitions)

    def reprioritize(self, rows: Rows, errors: Floats) -> None:
        if self.config.prioritized:
            priorities = (np.abs(errors, dtype=np.float64) + 1e-3) ** self.config.priority_exponent
            self.top_priority = max(self.top_priority, float(priorities.max()))
            own = rows < self.config.capacity
            set_priorities(self.tree, rows[own], priorities[own])

    def state(self) -> dict[str, Any]:
        """The rows in use. The observations are not copied."""
        ring, kept = self._in_use()
        return {
            "added": self.added,
            "top_priority": self.top_priority,
            "priorities": torch.from_numpy(priorities_of(self.tree, np.arange(ring.stop))),
            "ring": {name: _as_tensor(column[ring]) for name, column in self._columns().items()},
            "kept": {name: _as_tensor(column[kept]) for name, column in self._columns().items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._make_room(len(state["kept"]["action"]))
        self.added, self.top_priority = state["added"], state["top_priority"]
        self.labelled_rows = len(state["kept"]["action"])
        ring, kept = self._in_use()
        for name, column in self._columns().items():
            _fill(column[ring], state["ring"][name])
            _fill(column[kept], state["kept"][name])
        following, actions, labels = (self.decisions[name] for name in ("following", "action", "label"))
        if not (  # compiled code goes by these unchecked
            LAST <= following.min() <= following.max() < len(following)
            and 0 <= actions.min() <= actions.max() < self.allowed.shape[1]
            and NONE <= labels.min() <= labels.max() < self.allowed.shape[1]
        ):
            raise ValueError("a link or an action of the replay memory is out of range")
        set_priorities(self.tree, np.arange(ring.stop), state["priorities"].numpy().reshape(ring.stop))

    def _write(self, rows: Any, observations: Array) -> None:
        is_here = isinstance(observations, np.ndarray)
        self.observations[rows] = like(observations, self.observations) if is_here else observations

    def _in_use(self) -> tuple[slice, slice]:
        capacity = self.config.capacity
        return slice(min(self.added, capacity)), slice(capacity, capacity + self.labelled_rows)

    def _columns(self) -> dict[str, Array]:
        fields = {name: self.decisions[name] for name in DECISION.names or ()}
        return {"observations": self.observations, "allowed": self.allowed, **fields}

    def _make_room(self, kept: int) -> None:
        capacity = self.config.capacity
        if capacity + kept > len(self.decisions):
            self.observations, self.allowed, self.decisions = (
                _grown(array, capacity + 2 * kept, self._in_use())
                for array in (self.observations, self.allowed, self.decisions)
            )


def _zeros_on(device: torch.device, rows: int, features: int) -> Tensor:
    try:
        return torch.zeros(rows, features, device=device)
    except torch.OutOfMemoryError:
        raise LabError(f"the replay memory does not fit on {device}; lower agent.replay.capacity") from None


def _fill(part: Array, saved: Tensor) -> None:
    """Straight into its place, since a device may have no room for a second copy."""
    if isinstance(part, Tensor):
        part.copy_(saved)
    else:
        part[:] = saved.numpy()


def _as_tensor(array: Array) -> Tensor:
    return torch.as_tensor(array if array.ndim > 1 else array.copy())


def _grown(array: Array, rows: int, in_use: tuple[slice, slice]) -> Array:
    """Only the rows in use are copied, so that the others still take no memory."""
    shape = rows, *array.shape[1:]
    grown: Array = _zeros_on(array.device, *shape) if isinstance(array, Tensor) else np.zeros(shape, array.dtype)
    for part in in_use:
        grown[part] = array[part]
    return grown


@kernel
def _follow(decisions: Records, rows: Rows, steps: int, gamma: float, transitions: Records) -> Rows:
    """Fill in the transitions, and return the rows at which they begin and end."""
    ends = np.empty((2, len(rows)), np.int64)
    for index, first in enumerate(rows):
        last, total, discount = first, 0.0, 1.0
        for _ in range(steps):
            decision = decisions[last]
            if decision.following == OPEN:
                break
            total += discount * decision.reward
            if decision.following == LAST:
                discount = 0.0
                break
            discount *= gamma**decision.duration
            last = decision.following
        ends[0, index], ends[1, index], transition = first, last, transitions[index]
        transition.action, transition.label = decisions[first].action, decisions[first].label
        transition.rewards, transition.discount, transition.weight = total, discount, 1.0
    return ends
