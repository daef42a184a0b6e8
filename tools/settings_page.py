"""Writes docs/settings.md from conf/ and the tasks. A test fails while that page is out of date."""

from pathlib import Path

from flatland_rl_lab.cli.tasks import settings_table
from flatland_rl_lab.tasks import task_names

ROOT = Path(__file__).parents[1]
CONF, PAGE = ROOT / "conf", ROOT / "docs" / "settings.md"
COMMANDS = ("train", "evaluate", "score", "export", "solve", "benchmark", "compile", "common")
GROUPS = ("agent", "env", "mask", "observation", "reward", "teacher", "solver", "executor", "hydra/launcher")
INTRODUCTION = """# Settings

This page is generated from `conf/`, by `python tools/settings_page.py`. The files have the defaults of the classes.
[A task](#tasks) overrides some of them, and `--cfg job` prints what a command will use.

A key of a group is given with the group's name, as in `agent.gamma=0.999` or `env.maps.networks=8`."""


def listing(file: Path) -> str:
    return f"```yaml\n{file.read_text(encoding='utf-8')}```"


def tasks() -> str:
    names = task_names()
    lines = [f"| Setting | {' | '.join(f'`{name}`' for name in names)} |", "|---|" + "--:|" * len(names)]
    lines += [f"| `{key}` | {' | '.join(values)} |" for key, *values in settings_table()]
    about = "The rows from `teacher.name` on say how our learners train. They are no part of the problem."
    return "\n\n".join(["## Tasks", f"{about} A dash means that the task does not set it.", "\n".join(lines)])


def page() -> str:
    parts = [INTRODUCTION]
    for command in COMMANDS:
        parts += [f"## {command}", listing(CONF / f"{command}.yaml")]
    for group in GROUPS:
        parts += [f"## {group}", *map(listing, sorted((CONF / group).glob("*.yaml")))]
    return "\n\n".join([*parts, tasks()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
