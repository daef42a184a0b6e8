"""On the default suite, the baselines' results come with the package."""

from dataclasses import replace

import pandas as pd
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import shipped_checkpoint
from flatland_rl_lab.evaluation import episodes
from flatland_rl_lab.evaluation.baselines import RULES
from flatland_rl_lab.evaluation.episodes import EpisodeJob, PolicySpec, diagnose_episode
from flatland_rl_lab.evaluation.shipped_results import shipped_diagnosis
from flatland_rl_lab.masks import CprMask
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.scenarios.trains import Malfunctions

SMALLEST = "round2/Test_0/Level_0"
SPECS = [PolicySpec("planner"), *(PolicySpec(rule, task="interlocked") for rule in RULES)]
SHIPPED = str(shipped_checkpoint("interlocked", "dqn"))
TIMES = {"seconds": 0, "policy_seconds": 0}


def test_each_baseline_has_a_result_on_each_case():
    cases = load_cases("round2")
    missing = [
        (spec.name, case.name) for spec in SPECS for case in cases if not shipped_diagnosis(EpisodeJob(spec, case, 0))
    ]
    assert not missing, "python tools/ship_baselines.py adds them"


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: f"{spec.name}-{spec.task}")
def test_a_shipped_result_is_what_the_policy_gets_today(spec):
    """Only a stock RailEnv draws the same malfunctions, so this keeps to a small case."""
    (case,) = load_cases(SMALLEST)
    shipped, played = shipped_diagnosis(EpisodeJob(spec, case, 0)), diagnose_episode(spec, case, 0)
    assert shipped.result._replace(**TIMES)._asdict() == pytest.approx(
        played.result._replace(**TIMES)._asdict(), abs=2e-6
    )
    assert shipped.trains.tolist() == played.trains.tolist()


def test_nothing_is_shipped_for_another_seed_engine_mask_score_or_case_of_the_same_name():
    (case,) = load_cases(SMALLEST)
    job = EpisodeJob(PolicySpec("greedy", task="interlocked"), case, 0)
    assert shipped_diagnosis(job) is not None
    cases = (
        replace(case, trains=case.trains[1:]),
        replace(case, malfunctions=Malfunctions()),
        case.with_rewards("ecml2026"),
    )
    changes = [{"seed": 1}, {"engine": "twin"}, {"spec": replace(job.spec, mask=CprMask())}, {"replays": ["a.html"]}]
    for change in [*changes, *({"scenario": each} for each in cases)]:
        assert shipped_diagnosis(job._replace(**change)) is None


@pytest.mark.parametrize("how", [{"task": "interlocked"}, {"mask": "interlocked"}, {"checkpoint": SHIPPED}])
def test_an_evaluation_plays_only_the_policy(how, tmp_path, monkeypatch, capsys):
    played = []
    monkeypatch.setattr(episodes, "diagnose_episode", lambda *job: played.append(job[0].name) or diagnose_episode(*job))
    lab.evaluate("dqn", SMALLEST, workers=1, out=tmp_path, **how)
    assert played == ["dqn"]
    assert pd.read_csv(tmp_path / "baselines.csv")["policy"].tolist() == [*RULES, "planner"]
    assert set(pd.read_csv(tmp_path / "baseline_trains.csv")["policy"]) == {*RULES, "planner"}
    assert "4 of the baselines' episodes came with the package" in capsys.readouterr().out
