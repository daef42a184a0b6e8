"""``flatland-lab compile``. What a later process makes of the cache is in ``tests/robustness/test_caches.py``."""

import pytest

from tests.robustness.support import finish, start_python

NOT_REHEARSED = {"step_many", "play_on", "observe_train", "_fares_of", "_moves_in_order", "_try_windows"}
"""Only the benchmark calls the first, and only other kernels call the rest."""
REHEARSE_THEN_USE = """
import importlib, pkgutil
import gymnasium
import flatland_rl_lab as lab
from flatland_rl_lab._jit import tuned
from flatland_rl_lab.api.rehearsals import REHEARSALS
from flatland_rl_lab.envs.supply import SMALL_MAPS

names = [module.name for module in pkgutil.walk_packages(lab.__path__, "flatland_rl_lab.")]
members = [member for name in names for member in vars(importlib.import_module(name)).values()]
kernels = {member for member in members if isinstance(member, tuned.Kernel)}

def signatures():
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

for part in REHEARSALS.keys() - {"maps"}:
    for rehearsal in REHEARSALS[part]:
        rehearsal()
rehearsed = signatures()
print("never called:", *sorted(kernel.__name__ for kernel in kernels if not kernel.signatures))

for observation in "tree", "global", "position":
    env = lab.parallel_env(observation=observation)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
env = lab.env()
env.reset(seed=0)
env.step(0)
for env in gymnasium.make("FlatlandLab-v0"), gymnasium.make_vec("FlatlandLab-v1", 2):
    env.reset(seed=0)
    env.step(env.action_space.sample())
lab.evaluate(cases="single/small/single_0", workers=1, replays="all", out="evaluation")
print("compiled later:", *sorted(name for name, _ in signatures() - rehearsed))
"""


def test_the_rehearsals_call_every_kernel_and_leave_nothing_for_ordinary_use_to_compile(tmp_path):
    lines = finish(start_python("-c", REHEARSE_THEN_USE, cwd=tmp_path)).splitlines()
    (never_called,) = (line.split()[2:] for line in lines if line.startswith("never called:"))
    assert set(never_called) == NOT_REHEARSED
    assert lines[-1] == "compiled later:"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("what=kernels", "what must be one of"),
        ("what=[]", "what must name at least one part"),
        ("portable=perhaps", "portable"),
        ("out=folder", "FLATLAND_LAB_CACHE names the folder"),
    ],
)
def test_a_bad_setting_is_named(run, setting, message):
    status, printed = run("compile", setting)
    assert status == 1
    assert message in printed
