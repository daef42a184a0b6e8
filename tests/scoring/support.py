"""A few episodes in place of the test set, so that a scoring takes a second. Workers would not see them."""

import runpy
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.scenarios.as_data import save_scenarios
from flatland_rl_lab.scoring import entries, frozen

KEPT = 2
"""The first episodes, which keep their malfunction seeds, and so their results."""


@contextmanager
def small_test_set(folder, monkeypatch):
    scenarios, anchors = frozen.load_frozen_set("test-v1").scenarios, frozen.anchors_file("test-v1").read_text()
    for entry in entries.scoreboard("interlocked-v1"):
        runs = [replace(run, episodes={key: each[:KEPT] for key, each in run.episodes.items()}) for run in entry.runs]
        replace(entry, runs=runs).save(folder / "board" / (entry.task or ""))
    monkeypatch.setattr(entries, "scoreboard_folder", lambda: folder / "board")
    monkeypatch.setattr(frozen, "FOLDER", folder)
    monkeypatch.setattr("flatland_rl_lab.scoring.estimates._RESAMPLES", 50)
    save_scenarios(frozen.maps_file("test-v1"), scenarios[:KEPT])
    frozen.anchors_file("test-v1").write_text("".join(anchors.splitlines(keepends=True)[: KEPT + 1]))
    frozen.load_frozen_set.cache_clear()
    yield
    frozen.load_frozen_set.cache_clear()


@contextmanager
def temporary_small_test_set():
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch, small_test_set(Path(folder), patch):
        yield


def score_on_small_test_set(*arguments, **settings):
    with temporary_small_test_set():
        return lab.score(*arguments, **settings, workers=1)


if __name__ == "__main__":  # stands in for scripts/score.py
    with temporary_small_test_set():
        runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "score.py"), run_name="__main__")
