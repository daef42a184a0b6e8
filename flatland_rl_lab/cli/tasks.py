"""``flatland-lab tasks``"""

import json

from flatland_rl_lab.api.settings.schemas import flat
from flatland_rl_lab.evaluation.tables import print_table
from flatland_rl_lab.tasks import load_task, task_names


def main() -> None:
    for task in map(load_task, task_names()):
        print(f"{task.name:<16}{task.about}")
    print("\nA name without a version stands for the newest. A dash: the task does not set it.\n")
    print_table("Settings", ["setting", *task_names()], settings_table())


def settings_table() -> list[list[str]]:
    """A row for each setting that some task gives: its key, then its value in each task."""
    rows: dict[str, dict[str, str]] = {}
    for task in map(load_task, task_names()):
        learners = {f"agent={name}: agent": settings for name, settings in task.agents.items()}
        for key, value in flat(task.settings | learners).items():
            rows.setdefault(key, {})[task.name] = json.dumps(value).strip('"')
    groups = [key.partition(".")[0] for key in rows]
    in_groups = sorted(rows, key=lambda key: groups.index(key.partition(".")[0]))
    return [[key, *(rows[key].get(task, "–") for task in task_names())] for key in in_groups]
