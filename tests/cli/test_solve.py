"""``flatland-lab solve``"""

import csv

import pytest

from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.planning.solvers import SOLVERS
from flatland_rl_lab.planning.validator import validate
from flatland_rl_lab.scenarios import load_cases


def rows_of(folder):
    return list(csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("name", SOLVERS)
def test_results_and_plans_are_written(run, case_folder, tmp_path, name):
    status, printed = run("solve", f"solver={name}", f"cases={case_folder}", "iterations=30", "workers=1", "out=out")
    assert status == 0, printed
    for scenario, row in zip(load_cases(case_folder), rows_of(tmp_path / "out"), strict=True):
        assert list(row)[:7] == ["case", "solver", "status", "makespan", "sum_of_costs", "bound", "seconds"]
        assert (row["case"], row["solver"]) == (scenario.name, name)
        plan = load_plan(tmp_path / "out" / "plans" / f"{scenario.name}.json")
        validate(scenario, plan)
        assert (int(row["makespan"]), int(row["sum_of_costs"])) == (max(plan.arrivals), sum(plan.arrivals))
        assert 0 < int(row["bound"]) <= int(row["sum_of_costs"])


def test_the_teacher_is_the_default_and_the_bound_follows_the_objective(run, case_folder, tmp_path):
    assert run("solve", f"cases={case_folder}", "objective=makespan", "iterations=30", "workers=1", "out=out")[0] == 0
    for row in rows_of(tmp_path / "out"):
        assert row["solver"] == "teacher"
        assert int(row["bound"]) <= int(row["cost"]) == int(row["makespan"])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ("solver=simplex", "column_generation"),
        ("objective=speed", "objective must be one of"),
        ("time_limit=-1", "time_limit"),
        ("iterations=-1", "iterations"),
        ("solver.bound_share=2", "solver.bound_share"),
        ("solver=column_generation solver.group_size=0", "solver.group_size"),
        ("solver=column_generation solver.head_on=maybe", "head_on"),
        ("solver=lns solver.group_size=99", "solver.group_size"),
        ("solver=prioritized solver.order=colour", "solver.order"),
    ],
)
def test_a_bad_setting_gives_one_message_and_no_output(run, case_folder, tmp_path, settings, named):
    status, printed = run("solve", f"cases={case_folder}", "out=out", *settings.split())
    assert status != 0
    assert named in printed
    assert "Traceback" not in printed
    assert not (tmp_path / "out").exists()
