"""Tasks: one versioned name for a whole problem. Each is a YAML file in this folder, with the keys of ``conf/``."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from flatland_rl_lab.errors import check_choice

DEFAULT_TASK = "interlocked"
"""Of training, scoring and demonstrations."""


class TaskSpec(NamedTuple):
    name: str
    """With its version, such as ``timed-v1``."""
    about: str
    """What to use it for."""
    test_set: str
    """The frozen maps on which it is scored."""
    agents: dict[str, dict[str, Any]]
    """By a learner's name, those of its settings that are particular to this task."""
    settings: dict[str, Any]
    """All others, by group."""


def task_names() -> list[str]:
    """Every version of every task, the older first."""
    versions = [file.stem.rpartition("-v") for file in Path(__file__).parent.glob("*.yaml")]
    return [f"{name}-v{version}" for name, version in sorted((name, int(version)) for name, _, version in versions)]


def load_task(name: str) -> TaskSpec:
    """A name without a version stands for the newest."""
    newest = {each.rpartition("-v")[0]: each for each in task_names()}
    check_choice("task", name, [*newest, *task_names()])
    name = newest.get(name, name)
    settings = yaml.safe_load(Path(__file__).with_name(f"{name}.yaml").read_bytes())
    return TaskSpec(name, settings.pop("about"), settings.pop("test_set"), settings.pop("agents"), settings)
