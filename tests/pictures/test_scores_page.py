"""``scores.html``, in a browser."""

import pytest

import flatland_rl_lab as lab
from tests.scoring.support import small_test_set

NAME = "<img src=x onerror=alert(1)> $\\frac$ 列車"


@pytest.fixture
def small_set(tmp_path, monkeypatch):
    with small_test_set(tmp_path, monkeypatch):
        yield


@pytest.mark.usefixtures("small_set")
def test_it_ranks_the_entries_shows_curves_and_odds_and_keeps_a_name_as_text(open_page, tmp_path):
    table = lab.score({NAME: "greedy"}, baselines=["planner", "dqn", "random"], workers=1, out=tmp_path / "scores")
    page = open_page(tmp_path / "scores" / "scores.html")
    ranked = table[table["kind"] == "all"].sort_values("scaled", ascending=False, kind="stable")["entry"].tolist()
    assert [name.strip() for name in page.locator("#overall tbody th").all_inner_texts()] == ranked
    assert "on the twin" in page.inner_text("main")
    assert page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth > 0)") == [True, True]
    assert page.locator("#odds tbody tr").last.locator("td").all_inner_texts() == ["0%", "0%", "0%", ""]
