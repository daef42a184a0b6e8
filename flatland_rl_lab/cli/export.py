"""``flatland-lab export``"""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from flatland_rl_lab._plugins import registry
from flatland_rl_lab.api.runner.folders import output_folder
from flatland_rl_lab.api.settings.composing import plain
from flatland_rl_lab.api.settings.schemas import build
from flatland_rl_lab.errors import check_choice
from flatland_rl_lab.evaluation.policies.by_name import LEARNERS, POLICIES, load_policy
from flatland_rl_lab.export.submission import PRODUCTS, submission_files
from flatland_rl_lab.workers.transfer import Files, write_files

_UNFINISHED = ".unfinished"


@dataclass
class ExportConfig:
    policy: str
    checkpoint: str | None
    task: str | None
    time_limit: float | None
    iterations: int | None
    out: str | None


def main(composed: DictConfig) -> None:
    config = build(ExportConfig, plain(composed))
    check_choice("policy", config.policy, list(POLICIES))
    given = {"task": config.task, "time_limit": config.time_limit, "iterations": config.iterations}
    options: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    policy = load_policy(config.policy, checkpoint=config.checkpoint, **options)  # whatever is wrong shows here
    checkpoint = _checkpoint(config, policy.mask_name) if config.policy in LEARNERS else None
    label = policy.agent_name or config.policy
    files = submission_files(config.policy, options, checkpoint, registry.imported, label)
    was_killed = config.out is not None and (Path(config.out).expanduser() / _UNFINISHED).exists()
    folder = output_folder(config.out, re.sub(r"[^\w.]+", "-", f"export-{label}"), *([] if was_killed else PRODUCTS))
    _write_whole(folder, files)
    print(f"Submission: {folder}\nIts README.md says how to build and to play it.")


def _write_whole(folder: Path, files: Files) -> None:
    """Nothing is in its place until all has been written."""
    staged = folder / _UNFINISHED
    shutil.rmtree(folder / "submission", ignore_errors=True)  # of an export that was killed while it moved them
    shutil.rmtree(staged, ignore_errors=True)
    try:
        write_files(staged, files)
        for name in reversed(PRODUCTS):  # the Dockerfile comes last
            (staged / name).replace(folder / name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _checkpoint(config: ExportConfig, mask: str) -> Path:
    from flatland_rl_lab.agents.checkpoint import checkpoint_file, shipped_checkpoint  # torch takes seconds to import

    return shipped_checkpoint(mask, config.policy) if config.checkpoint is None else checkpoint_file(config.checkpoint)
