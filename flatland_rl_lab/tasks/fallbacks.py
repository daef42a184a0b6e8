"""What an environment or a policy plays if no task is named. Released programs rely on this, so it never changes.

Training also goes by the settings that it is given; see ``api/settings/legacy.py``.
"""

from flatland_rl_lab.tasks import task_names

ENV_MASK, POLICY_MASK = "timed", "planned"
_OWN_MASKS = {"ippo": "interlocked", "cpr": "cpr"}


def policy_mask(policy: str, default: str = POLICY_MASK) -> str:
    """The mask of a built-in policy that has no checkpoint and is given no mask."""
    return _OWN_MASKS.get(policy, default)


def nearest_task(mask: str) -> str:
    """The task that something counts as a variant of, if it names only a mask."""
    return f"{mask}-v1" if f"{mask}-v1" in task_names() else "timed-v1"


def notice(task: str, *, exactly: bool = False) -> str:
    """The line that says which task was taken. Unless ``exactly``, the settings may differ from that task's."""
    taken = task if exactly else f"a variant of {task}"
    return f"No task was named, so this is {taken}. To name one, give task={task.rpartition('-v')[0]} or another."
