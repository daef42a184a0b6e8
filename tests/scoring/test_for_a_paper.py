"""Curves, the LaTeX table, the gap closed, and the training of an entry from elsewhere."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import flatland_rl_lab as lab
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scoring.curves import curve_figure, over_seeds
from flatland_rl_lab.scoring.entries import Entry, ScoredRun, read_entry, scoreboard
from flatland_rl_lab.scoring.estimates import gap_closed, score_table
from flatland_rl_lab.scoring.latex import latex_table

CURVE = {"decisions": [100, 200], "arrived": [0.5, 0.9]}


def test_the_rule_closes_none_of_the_gap_and_the_planner_all():
    entries = [entry for entry in scoreboard("interlocked-v1") if entry.name in ("threshold", "planner", "dqn")]
    table = score_table(entries, "interlocked-v1").query("kind == 'all'").set_index("entry")
    gaps = table[["gap_closed_low", "gap_closed", "gap_closed_high"]]
    assert gaps.loc["threshold"].tolist() == [0, 0, 0]
    assert gaps.loc["planner"].tolist() == pytest.approx([1, 1, 1], abs=0.05)
    assert 0 < gaps.loc["dqn"].iloc[0] < gaps.loc["dqn"].iloc[1] < gaps.loc["dqn"].iloc[2] < 1


def test_the_gap_closed_is_a_ratio_of_means_and_its_interval_is_paired():
    gaps = np.random.default_rng(0).exponential(size=100)
    assert list(gap_closed(gaps[None] / 4, gaps).values()) == pytest.approx([0.25] * 3)
    assert gap_closed(np.array([[1.0, 0.0]]), np.array([1.0, 3.0]))["gap_closed"] == 0.25
    assert np.isnan(gap_closed(gaps[None], gaps - gaps.mean())["gap_closed"])


def test_a_band_spans_the_seeds_that_came_so_far_and_the_rule_is_a_line():
    curves = CURVE | {"rule_arrived": [0.8, 0.8]}, {"decisions": [100, 300], "arrived": [0.1, 0.5]}
    entry = Entry("mine", "free-v1", "test-v1", "twin", [ScoredRun(0, {}, curve=curve) for curve in curves])
    points, values = over_seeds(entry, "decisions", "arrived")
    assert points.tolist() == [100, 200, 300]
    np.testing.assert_allclose(values, [[0.5, 0.9, np.nan], [0.1, 0.3, 0.5]])
    ((mean, rule),) = (axes.lines for axes in curve_figure([entry]).axes)
    assert (mean.get_ydata().tolist(), rule.get_ydata()) == (pytest.approx([0.3, 0.6, 0.5]), [0.8, 0.8])


def test_in_latex_a_name_stays_text():
    table = latex_table("a\nnote", ["Entry", "Score"], [["[a] \\input{x} 5% & $_#^~\n*", "1"]])
    assert table.splitlines()[0].startswith("% a note")
    assert table.splitlines()[5] == (
        r"{[}a{]} \textbackslash{}input\{x\} 5\% \& \$\_\#\textasciicircum{}\textasciitilde{} {*} & 1 \\"
    )


@pytest.mark.usefixtures("small_set")
def test_an_outside_learner_supplies_its_budget_and_curves_and_gets_them_as_files(capsys):
    training = [{"decisions": np.int64(200), "curve": pd.DataFrame(CURVE)}, {"decisions": 400, "seconds": 3.5}]
    table = lab.score({"mine": ["greedy", "dqn"]}, training={"mine": training}, workers=1, out="out")
    assert table.loc[0, "decisions"] == 300
    assert read_entry(Path("out/entries/mine.json"), "interlocked-v1").runs[0].curve == CURVE
    assert Path("out/curves.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/curves.png").read_bytes().startswith(b"\x89PNG")
    arrived = table.query("entry == 'random' and kind == 'all'")["arrived_mean"].item()
    assert f" {arrived:.1%} " in capsys.readouterr().out
    assert f"& {100 * arrived:.1f}\\% &" in Path("out/scores.tex").read_text()


@pytest.mark.usefixtures("small_set")
@pytest.mark.parametrize(
    ("training", "message"),
    [
        ([], "training must be a dict"),
        ({"other": {}}, "no entry is called other"),
        ({"mine": [{}, {}]}, "training: mine: it has 1 runs, not 2"),
        ({"mine": {"steps": 5}}, "not 'steps'"),
        ({"mine": {"decisions": "many"}}, "decisions"),
        ({"mine": {"curve": {"decisions": 5}}}, "curve must have a list"),
        ({"mine": {"curve": CURVE | {"arrived": [50, 90]}}}, r"curve\.arrived"),
        ({"mine": {"curve": CURVE | {"decisions": [200, 100]}}}, "rising order"),
        ({"mine": {"curve": {"decisions": [1]}}}, "arrived or score"),
    ],
)
def test_training_that_cannot_be_true_is_refused_before_anything_is_played(training, message):
    with pytest.raises(LabError, match=message):
        lab.score({"mine": "greedy"}, training=training, workers=1, out="out")
    assert not Path("out").exists()


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert (citation["title"], citation["version"]) == ("flatland-rl-lab", version("flatland-rl-lab"))
