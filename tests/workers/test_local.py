import multiprocessing
import os
from functools import partial

import pytest

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.workers import LocalExecutor, local
from flatland_rl_lab.workers.transfer import write_files
from tests.workers.jobs import note_and_square, refuse


def test_a_killed_worker_costs_only_the_job_that_it_was_on(tmp_path):
    with LocalExecutor().start(2) as workers:
        squares = workers.map([partial(note_and_square, tmp_path, number, number == 3) for number in range(6)])
    assert squares == [0, 1, 4, 9, 16, 25]
    assert [len((tmp_path / str(number)).read_text().split()) for number in range(6)] == [1, 1, 1, 2, 1, 1]


def test_a_job_that_always_kills_its_worker_ends_in_a_message(tmp_path):
    with LocalExecutor().start(2) as workers, pytest.raises(LabError, match="killed 3 times"):
        workers.map([partial(note_and_square, tmp_path, 0, deaths=99)])


def test_errors_come_back_as_they_are_and_no_process_is_left():
    others = set(multiprocessing.active_children())
    with LocalExecutor().start(2) as workers:
        first, second, again = (workers.submit(os.getpid, place).result() for place in range(3))
        assert first == again != second != os.getpid()
        with pytest.raises(LabError, match=r"^colour must be red"):
            workers.map([refuse])
    assert set(multiprocessing.active_children()) <= others


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(files, cores, tmp_path, monkeypatch):
    write_files(tmp_path, {name: text.encode() for name, text in files.items()})
    monkeypatch.setattr(local, "_CGROUP", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert local.available_cores() == cores
