"""The training runs behind the manual's tables. What is finished in runs/recipes is not done again."""

import contextlib
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import flatland_rl_lab as lab

FOLDER = Path("runs/recipes")
SEEDS = range(3)


class Recipe(NamedTuple):
    task: str
    policy: str
    seed: int | None = None
    """For a learner."""
    settings: tuple[tuple[str, Any], ...] = (("experiment", "long"),)

    @property
    def folder(self) -> Path:
        parts = [] if self.seed is None else [f"seed={self.seed}", *(f"{key}={value}" for key, value in self.settings)]
        return FOLDER / re.sub(r"\W+", "-", " ".join([self.task, self.policy, *parts]))

    def train(self) -> None:
        """On one core."""
        how: dict[str, Any] = {"resume" if (self.folder / "config.yaml").exists() else "out": self.folder}
        lab.train(task=self.task, agent=self.policy, seed=self.seed, workers=1, **dict(self.settings), **how)


LONG_RUNS = [
    Recipe(task, agent, seed) for task in ("interlocked", "free") for agent in ("dqn", "ippo") for seed in SEEDS
]
LONGEST_RUN = Recipe("interlocked", "dqn", 0, (("experiment", "long"), ("agent.decisions", 70_000_000)))
SHIPPED = [LONGEST_RUN, *(run for run in LONG_RUNS if run.seed == 0 and run[:2] != LONGEST_RUN[:2])]


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments)
