"""What ``flatland-lab evaluate`` leaves in its folder."""

import csv
import json
from fractions import Fraction
from pathlib import Path

import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.evaluation.folder import ResultsTable
from flatland_rl_lab.evaluation.metrics import estimate
from flatland_rl_lab.evaluation.pictures.report import write_report
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.scenarios import Stop, Train, load_cases
from tests.maps import EAST, LINE, drawn


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def result(case, seed, trains, arrived, policy="dqn"):
    return EpisodeResult(case, seed, policy, "timed", trains, arrived, 0, 9, 0.5, 0.9, 1.0, 0.5, 0.0)


@pytest.fixture
def odd_cases(case_folder):
    for level, name in enumerate(["<b>=1+1", "=1+1"]):
        (case_folder / "Test_0" / f"Level_{level}.pkl").rename(case_folder / f"{name}.pkl")
    return case_folder


@pytest.mark.parametrize(("count", "critical"), [(2, 12.706), (3, 4.303), (10, 2.262), (121, 1.980)])
def test_intervals_agree_with_students_table(count, critical):
    samples = [1.0] + [0.0] * (count - 1)  # their standard error is 1 / count
    assert estimate(samples) == pytest.approx((1 / count, critical / count), rel=3e-4)


def test_a_learned_policy_is_shown_beside_the_rules_and_names_stay_text(run, odd_cases, open_page):
    status, printed = run("evaluate", "mask=cpr", f"cases={odd_cases}", "replays=all", "workers=1", "out=out")
    assert status == 0, printed
    assert "random (mask=cpr)" in printed
    assert [(row["case"], row["policy"]) for row in rows_of("out/results.csv")] == [
        ("<b>=1+1", "dqn"),
        ("'=1+1", "dqn"),
    ]
    assert [(row["case"], row["policy"], row["mask"]) for row in rows_of("out/baselines.csv")] == [
        (case, policy, "" if policy == "planner" else "cpr")
        for policy in ("threshold", "greedy", "random", "planner")
        for case in ("<b>=1+1", "'=1+1")
    ]

    page = open_page(Path("out/report.html"))
    assert page.locator("#arrived .case").all_inner_texts() == ["<b>=1+1", "=1+1"]
    assert page.locator("b").count() == 0
    assert page.locator("#score thead th").all_inner_texts()[2:7] == ["dqn", "threshold", "greedy", "random", "planner"]
    scores = [rows_of("out/results.csv")[0], *rows_of("out/baselines.csv")[::2]]
    shown = page.locator("#score tbody tr").first.locator("td").all_inner_texts()[1:6]
    assert list(map(float, shown)) == pytest.approx([float(row["score"]) for row in scores], abs=1e-4)
    page.get_by_role("link", name="seed 0").first.click()
    page.wait_for_selector("#map")
    assert page.inner_text("h1") == "<b>=1+1"


def test_the_report_gives_intervals_and_labels_generated_cases(open_page, tmp_path):
    scenario = load_cases("round2")[0]
    results = [result(scenario.name, seed, 50, arrived) for seed, arrived in enumerate([44, 45, 46])]
    write_report(tmp_path / "report.html", [scenario], [results], {})
    page = open_page(tmp_path / "report.html")
    assert "90.00% ± 4.97%" in page.inner_text("#arrived tbody")
    assert page.inner_text("#arrived .tag") == "generated"
    assert "thesis" not in page.inner_text("body")


def test_the_report_gives_the_stops_served_and_the_penalty_by_kind(open_page, tmp_path):
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 6), stops=(Stop((((0, 3), EAST),), 1), Stop((((0, 4), 3),)))))
    row = play_episode(PolicySpec("greedy"), scenario.with_rewards("ecml2026"), 0)
    write_report(tmp_path / "report.html", [scenario], [[row]], {})
    page = open_page(tmp_path / "report.html")
    assert "50.00%" in page.inner_text("#stops_served tbody")
    assert page.locator("#penalties tbody td").all_inner_texts() == ["0.0", "0.0", "0.0", "50.0", "1.5", "0.0", "0.0"]
    assert "leaderboard" in page.inner_text("main")


def test_the_report_says_where_time_is_lost_and_by_whom(open_page, tmp_path):
    scenario = drawn(LINE, Train((0, 2), EAST, (0, 6), Fraction(1, 4)), Train((0, 1), EAST, (0, 6)))
    lab.evaluate("greedy", [scenario], mask="none", baselines=[], workers=1, out=tmp_path / "out")
    page = open_page(tmp_path / "out" / "report.html")
    everyone, fast, slow = (row.locator("td").all_text_contents()[:7] for row in page.locator("#lost tbody tr").all())
    assert everyone == ["6.0", "0.0", "0.0", "6.0", "0.0", "0.0", "0.0"]
    assert (fast[0], fast[3], slow[0]) == ("12.0", "12.0", "0.0")
    assert "train 1 lost 12 steps" in page.inner_text("#worst")
    assert page.locator("#worst img").evaluate("(image) => image.naturalWidth") > 0


def test_official_cases_are_reported_beside_the_thesis(open_page, cases, tmp_path):
    scenarios = load_cases(cases / "round2" / "Test_1" / "Level_0.pkl")
    write_report(tmp_path / "report.html", scenarios, [[result(case.name, 0, 80, 76) for case in scenarios]], {})
    page = open_page(tmp_path / "report.html")
    assert page.locator("#arrived tbody tr").last.locator("td").all_inner_texts() == [
        "80",
        "95.00%",
        "100.00%",
        "98.75%",
    ]
    assert "2.1.10" in page.inner_text("#arrived")
    assert page.locator(".tag").count() == 0


def test_baselines_and_replays_can_be_chosen(run, case_folder):
    settings = f"cases={case_folder}", "workers=1"
    assert run("evaluate", *settings, "baselines=[]", "replays=Level_1", "gif=true", "out=alone")[0] == 0
    assert not Path("alone/baselines.csv").exists()
    assert sorted(path.name for path in Path("alone/replays").iterdir()) == [
        f"1-Test_0-Level_1-seed0.{suffix}" for suffix in ("gif", "html")
    ]
    assert run("evaluate", *settings, "policy=greedy", "mask=none", "baselines=[random,cpr]", "out=three")[0] == 0
    assert {(row["policy"], row["mask"]) for row in rows_of("three/baselines.csv")} == {
        ("random", "none"),
        ("cpr", "cpr"),
    }


def test_an_interrupted_evaluation_carries_on_from_any_folder(run, odd_cases, monkeypatch, tmp_path):
    settings = "policy=random", "baselines=[greedy]", "cases=cases", "seeds=[0,1]", "workers=1"
    assert run("evaluate", *settings, "out=whole")[0] == 0
    add = ResultsTable.add

    def add_until_ctrl_c(ledger, result):
        if len(ledger.results("random")) == 3:
            raise KeyboardInterrupt
        add(ledger, result)

    with monkeypatch.context() as patch:
        patch.setattr(ResultsTable, "add", add_until_ctrl_c)
        status, printed = run("evaluate", *settings, "out=out")
    assert (status, f"resume={Path.cwd() / 'out'}" in printed) == (130, True)
    kept = rows_of("out/results.csv")
    assert len(kept) == 3
    assert "cannot change on resume" in run("evaluate", "resume=out", "seeds=[5]")[1]

    monkeypatch.chdir("whole")
    status, printed = run("evaluate", "resume=../out", "workers=1")
    assert status == 0, printed
    assert all(row in rows_of("../out/results.csv") for row in kept)  # with the seconds that they took then
    for name in ("results.csv", "baselines.csv"):
        resumed, whole = ([list(row.values())[:10] for row in rows_of(path)] for path in (f"../out/{name}", name))
        assert resumed == whole
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("evaluation.json", "{", "evaluation.json: the file is damaged"),
        ("evaluation.json", '{"format": 4}', "format 4 needs a newer"),
        ("trains.csv", "case,seed\nLevel_0,x\n", "trains.csv: the file is damaged"),
        ("worst_train.json", "[1]", "worst_train.json: the file is damaged"),
        ("results.csv", "case,seed\nLevel_0,x\n", "results.csv: the file is damaged"),
        (
            "evaluation.json",
            json.dumps({"format": 1, "started_in": ".", "settings": {"policy": "their_module.Policy"}}),
            "give policy=their_module.Policy again",
        ),
    ],
)
def test_a_folder_that_cannot_be_resumed_gives_one_message(run, case_folder, name, content, message):
    assert run("evaluate", "policy=greedy", f"cases={case_folder}", "workers=1", "out=out")[0] == 0
    Path("out", name).write_text(content)
    assert message in run("evaluate", "resume=out")[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("baselines=[best]", "baselines: policy must be"),
        ("baselines=[greedy]", "baselines must differ"),
        ("baselines=true", "baselines must be a list"),
        ("replays=[Level]", "replays: no case is called Level"),
        ("replays=true", "replays must be all, or"),
        ("gif=true", "gif=true needs replays="),
        ("resume=out", "not the folder of an evaluation"),
    ],
)
def test_a_bad_setting_gives_one_message_and_no_output(run, case_folder, settings, message):
    status, printed = run("evaluate", "policy=greedy", f"cases={case_folder}", "out=out", settings)
    assert status != 0
    assert message in printed
    assert not Path("out").exists()
