"""A scoring's entry of format 2, as first saved. Never rewrite it."""

from pathlib import Path

import pytest

from flatland_rl_lab.scoring.entries import read_entry
from flatland_rl_lab.scoring.estimates import interquartile_means, metrics_of


def test_an_entry_keeps_its_figures_its_budget_and_its_curve():
    entry = read_entry(Path(__file__).with_name("entry_2") / "entry.json", "interlocked-v1")
    figures = interquartile_means(metrics_of(entry, "interlocked-v1")).tolist()
    assert figures == pytest.approx([0.9165, 0.9969, 0.0, 0.9900], abs=1e-4)
    assert (entry.runs[0].decisions, entry.runs[0].curve["decisions"]) == (1_003_520, [503_808, 1_003_520])
