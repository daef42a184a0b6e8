"""Demonstrations, and their file format."""

import json
import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flatland_rl_lab._io.archives import Arrays, load_arrays, save_arrays
from flatland_rl_lab._io.files import GB
from flatland_rl_lab._jit import NONE, Flags, Floats, Ints, Records
from flatland_rl_lab._plugins.registry import as_part
from flatland_rl_lab.envs.dispatch import Decisions, Dispatch
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import PARTS, Setup, describe_setup, restore_setup
from flatland_rl_lab.errors import LabError, check_format, naming
from flatland_rl_lab.scenarios import Scenario, as_data
from flatland_rl_lab.teacher.minari_dataset import create_dataset
from flatland_rl_lab.teacher.recording import DECISION as DECISION
from flatland_rl_lab.teacher.recording import LAST as LAST
from flatland_rl_lab.teacher.recording import Recorded, record_decisions

FORMAT = 3
MAX_BYTES = 16 * GB
"""Unpacked. No replay memory holds more."""


class PlanCost(NamedTuple):
    """Of the teacher's first plan for an episode, which expects no malfunctions."""

    objective: str
    """``sum_of_costs``, which is the sum of the arrival steps, or another of ``flatland-lab solve``."""
    cost: float
    bound: float
    """No plan costs less."""


class ShownEpisode(NamedTuple):
    """One of `Demonstrations.episodes`."""

    scenario: Scenario
    seed: int
    """That of its malfunctions, on the twin."""
    outcome: Outcome
    plan: PlanCost | None
    """None if the teacher had no plan of its own."""


class _Columns(NamedTuple):
    observations: Floats
    allowed: Flags
    decisions: Records
    layout: int
    """The version of the observation's layout."""


class Demonstrations(_Columns):
    """One row for each decision: ``observations``, ``allowed`` and ``decisions``, and the observation's ``layout``."""

    ids: Ints | None = None
    """Each row's episode and train. A file of format 1 has none."""
    costs: Floats | None = None
    """If they were asked for, by row and action: the steps that all trains together lose by it, against the cheapest
    action. NaN where it is masked, or the teacher has no figure."""
    episodes: Sequence[ShownEpisode] = ()
    """The ``scenario``, ``seed``, ``outcome`` and ``plan`` of each. A file of format 1 or 2 has none."""
    settings: dict[str, Any] | None = None
    """The mask, the observation, the reward and the rest of the environment, as plain data."""

    def with_ids(self, episodes: ArrayLike, trains: ArrayLike) -> "Demonstrations":
        shown = Demonstrations(*self)
        vars(shown).update(vars(self))
        shown.ids = np.column_stack([episodes, trains]).astype(np.int32)
        return shown

    def save(self, path: str | Path) -> None:
        """Write an ``.npz`` file of plain arrays."""
        arrays = {"format": FORMAT, "layout": self.layout, "observations": self.observations, "allowed": self.allowed}
        arrays |= {name: array for name in ("ids", "costs") if (array := getattr(self, name)) is not None}
        about = {"settings": self.settings, "episodes": [episode[1:] for episode in self.episodes]}
        arrays |= {"about": np.frombuffer(json.dumps(about).encode(), np.uint8)}
        arrays |= as_data.as_arrays([episode.scenario for episode in self.episodes])
        save_arrays(Path(path).expanduser(), arrays | {name: self.decisions[name] for name in DECISION.names or ()})

    def transitions(self) -> dict[str, NDArray[Any]]:
        """The arrays that offline-RL libraries expect. The decisions of one train in one episode follow each other.

        The keys are ``observations``, ``action_masks``, ``actions``, ``rewards``, ``next_observations``,
        ``next_action_masks``, ``terminals``, ``timeouts``, ``durations`` (in Flatland steps), ``labels`` (the teacher's
        actions), ``episode_ids`` and ``train_ids``. A train's last row is terminal, also at the step limit, since the
        time left is observed; so ``timeouts`` is all false. That row's next observation is a copy of its own.
        Ids are -1 if the file had none. With `costs`, those are there too.
        """
        following = self.decisions["following"]
        firsts = np.arange(len(following), dtype=np.int64)
        for row in np.flatnonzero(following != LAST).tolist():
            firsts[following[row]] = firsts[row]
        rows = np.argsort(firsts, kind="stable")
        decisions, terminals = self.decisions[rows], following[rows] == LAST
        next_rows = np.where(terminals, rows, following[rows])
        episodes, trains = np.full((2, len(rows)), NONE, np.int32) if self.ids is None else self.ids[rows].T.copy()
        return {
            "observations": self.observations[rows],
            "action_masks": self.allowed[rows],
            "actions": decisions["action"].astype(np.int64),
            "rewards": decisions["reward"].copy(),
            "next_observations": self.observations[next_rows],
            "next_action_masks": self.allowed[next_rows],
            "terminals": terminals,
            "timeouts": np.zeros_like(terminals),
            "durations": decisions["duration"].copy(),
            "labels": decisions["label"].astype(np.int64),
            "episode_ids": episodes,
            "train_ids": trains,
        } | ({} if self.costs is None else {"costs": self.costs[rows]})

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Save `transitions` as a Minari dataset, with an episode for each train's trajectory, and return it.

        Its ``infos`` have ``action_mask``, ``duration``, ``label``, and with `costs` also ``cost``.

        Args:
            dataset_id: Such as ``flatland/free-teacher-v0``.
            **metadata: For ``minari.create_dataset_from_buffers``, such as ``author``.
        """
        return create_dataset(self.transitions(), dataset_id, **metadata)

    def replay(self, observation: Any = None, reward: Any = None) -> "Demonstrations":
        """Play the same actions again on the twin, and record another ``observation`` or ``reward``.

        The teacher is not needed for that, so it is quick.
        """
        if self.ids is None or self.settings is None or not self.episodes:
            raise LabError("these demonstrations cannot be replayed, since their scenarios or settings were not saved")
        given = {"observation": observation, "reward": reward}
        parts = {group: as_part(group, part, *PARTS[group]) for group, part in given.items() if part is not None}
        stand_ins = {group: described for group, described in describe_setup(Setup()).items() if group in parts}
        setup, replayed = replace(restore_setup(self.settings | stand_ins), **parts), []
        for number, episode in enumerate(self.episodes):
            dispatch, rows = Dispatch(setup), np.flatnonzero(self.ids[:, 0] == number)
            dispatch.start(0, episode.scenario, episode.seed)
            script = zip(self.ids[rows, 1], self.decisions["action"][rows], self.decisions["label"][rows], strict=True)
            recorded = record_decisions(dispatch, partial(_as_scripted, number, script))
            if len(recorded.trains) < len(rows):
                raise _astray(number)
            replayed.append(of_episode(setup, recorded, episode._replace(outcome=dispatch.outcome(0))))
        shown = join(replayed)
        shown.costs = self.costs
        return shown


def _as_scripted(episode: int, script: Iterator[tuple[int, int, int]], pending: Decisions) -> tuple[int, int]:
    train, action, label = next(script, (NONE, NONE, NONE))
    if train != pending.trains[0]:
        raise _astray(episode)
    return action, label


def _astray(episode: int) -> LabError:
    return LabError(f"episode {episode} does not repeat: other trains are asked than when it was recorded")


def settings_of(setup: Setup) -> dict[str, Any] | None:
    """As a file holds them. ``None`` if a user's part has settings that are not plain data."""
    with suppress(LabError):
        return dict(json.loads(json.dumps(describe_setup(setup), default=list)))
    return None


def of_episode(setup: Setup, recorded: Recorded, episode: ShownEpisode) -> Demonstrations:
    shown = Demonstrations(*recorded[:3], setup.observation.layout)
    shown.episodes, shown.settings = [episode], settings_of(setup)
    return shown.with_ids(np.zeros(len(recorded.trains)), recorded.trains)


def join(parts: Sequence[Demonstrations]) -> Demonstrations:
    """The episodes of all ``parts``, numbered anew."""
    observations, allowed, decisions = (np.concatenate([part[field] for part in parts]) for field in range(3))
    sizes = [len(part.decisions) for part in parts]
    decisions["following"] += np.repeat(np.cumsum(sizes) - sizes, sizes) * (decisions["following"] != LAST)
    joined = Demonstrations(observations, allowed, decisions.astype(DECISION), parts[0].layout)
    if len(costs := [part.costs for part in parts if part.costs is not None]) == len(parts):
        joined.costs = np.concatenate(costs)
    if all(part.episodes for part in parts):
        joined.episodes = [episode for part in parts for episode in part.episodes]
    if all(part.settings == parts[0].settings for part in parts):
        joined.settings = parts[0].settings
    ids = [part.ids for part in parts if part.ids is not None]
    if len(ids) < len(parts):
        return joined
    counts = [len(part.episodes) or each[:, 0].max(initial=0) + 1 for part, each in zip(parts, ids, strict=True)]
    episodes, trains = np.concatenate(ids).T
    return joined.with_ids(episodes + np.repeat(np.cumsum(counts) - counts, sizes), trains)


def load_demonstrations(path: str | Path) -> Demonstrations:
    """Read a file that `Demonstrations.save` wrote."""
    with naming(path):
        arrays = load_arrays(Path(path).expanduser(), MAX_BYTES)
        try:
            check_format("demonstrations format", arrays["format"].item(), FORMAT, oldest=1)
            return _from_arrays(arrays)
        except LabError:
            raise
        except as_data.DAMAGE as error:
            raise LabError("not a file of demonstrations, or a damaged one") from error


def _from_arrays(arrays: Arrays) -> Demonstrations:
    (count,) = arrays["action"].shape
    observations = arrays["observations"].astype(np.float32, casting="same_kind", copy=False)
    allowed = arrays["allowed"].astype(np.bool_, copy=False)
    if not (observations.ndim == allowed.ndim == 2 and len(observations) == len(allowed) == count):
        raise ValueError("the arrays differ in length")
    rows, decisions = np.arange(count), np.zeros(count, DECISION)
    for name in DECISION.names or ():
        decisions[name] = arrays[name].reshape(count).astype(DECISION[name], casting="same_kind")
    following = decisions["following"]
    if not ((following == LAST) | ((rows < following) & (following < count))).all():
        raise ValueError("a link leads nowhere")
    for actions in decisions["action"], decisions["label"]:
        if not (((actions >= 0) & (actions < allowed.shape[1])).all() and allowed[rows, actions].all()):
            raise ValueError("an action is masked")
    if not (np.isfinite(observations).all() and np.isfinite(decisions["reward"]).all()):
        raise ValueError("a number is not finite")
    shown = Demonstrations(observations, allowed, decisions, operator.index(arrays["layout"].item()))
    if "costs" in arrays:
        shown.costs = arrays["costs"].reshape(allowed.shape).astype(np.float32, casting="same_kind")
    if "about" in arrays:
        about = json.loads(arrays["about"].tobytes())
        shown.settings = None if about["settings"] is None else dict(about["settings"])
        scenarios = as_data.from_arrays(arrays, len(about["episodes"]))
        shown.episodes = [
            ShownEpisode(scenario, operator.index(seed), Outcome(*outcome), None if plan is None else PlanCost(*plan))
            for scenario, (seed, outcome, plan) in zip(scenarios, about["episodes"], strict=True)
        ]
    if "ids" not in arrays:
        return shown
    return shown.with_ids(*arrays["ids"].reshape(count, 2).astype(np.int32, casting="same_kind").T)
