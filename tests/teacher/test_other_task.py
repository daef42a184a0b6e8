"""A run says if its demonstrations were made for another problem."""

import pytest

import flatland_rl_lab as lab
from tests.api.conftest import TINY
from tests.maps import SMALL_POOL

RECIPE = {key: value for key, value in TINY.items() if not key.startswith("teacher")} | {"workers": 1}


@pytest.mark.parametrize(("task", "said"), [("free", []), ("interlocked", ["another mask and reward than this run's"])])
def test_demonstrations_of_another_task_are_named(task, said, tmp_path, caplog):
    file = tmp_path / "shown.npz"
    lab.demonstrations(task="free", episodes=1, maps=SMALL_POOL, max_trains=6, workers=1).save(file)
    lab.train(task=task, out=tmp_path / "run", **RECIPE | {"agent.demonstrations": file})
    assert [line.partition("made with ")[2] for line in caplog.messages if str(file) in line] == said
