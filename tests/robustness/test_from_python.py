"""Nothing that Python can call ends the interpreter, and results do not depend on the platform's integers."""

import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.planning.exact.columns.program import SolverError, run
from flatland_rl_lab.sim.railway import build_railway, distance
from tests.maps import EAST, LINE, drawn

ROOT = Path(__file__).parents[2]


def output_of(*arguments, folder=ROOT):
    finished = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=600)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_an_inner_function_gives_its_value_or_a_python_error():
    rail = build_railway(drawn(LINE, lab.Train((0, 1), EAST, (0, 6))))
    assert distance(rail, 0, rail.journeys["start"][0]) == 5
    with pytest.raises(IndexError):
        distance(rail, 7, 10**6)


def test_a_policy_names_act_many():
    with pytest.raises(NotImplementedError, match="act_many"):
        lab.load_policy("greedy").act(None)


def test_results_are_the_same_where_numpys_default_integer_has_32_bits():
    assert output_of("-m", "tests.robustness.narrow_integers", "32") == output_of(
        "-m", "tests.robustness.narrow_integers", "64"
    ).replace("int64", "int32", 1)


def test_column_generation_finds_the_optimum_after_another_solve_with_two_threads():
    program = """
import highspy, sys
from flatland_rl_lab.planning.solvers import SOLVERS
from tests.maps import *
if sys.argv[1:]:
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.addVar(0, 1)
    other.run()
scenario = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 6)), Train((1, 6), WEST, (1, 1)))
for name in ("column_generation", "arc_flow"):
    result = SOLVERS[name]().solve(scenario, objective="sum_of_costs", time_limit=60)
    print(result.status, result.cost, result.bound)
"""
    after = output_of("-c", program, "after")
    assert after.count("optimal") == 2


def test_an_error_of_highs_is_raised(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.raises(SolverError, match="HiGHS failed"):
        run(highspy.Highs())


@pytest.mark.parametrize(
    ("statement", "call"),
    [("import mine.helper", "mine.helper.f"), ("from .helper import f", "f"), ("from . import helper", "helper.f")],
)
def test_editing_a_helper_recompiles_a_users_kernel(tmp_path, statement, call):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "__init__.py").touch()
    header = "from flatland_rl_lab._jit import inner, kernel\n"
    (tmp_path / "mine" / "part.py").write_text(f"{header}{statement}\n@kernel\ndef g():\n    return {call}()\n")
    for value in (1, 22):
        (tmp_path / "mine" / "helper.py").write_text(f"{header}@inner\ndef f():\n    return {value}\n")
        assert int(output_of("-c", "from mine.part import g; print(g())", folder=tmp_path)) == value


def test_a_python_part_cannot_write_to_the_simulator():
    from flatland_rl_lab.envs.observations import PythonObservation

    class Meddler(PythonObservation):
        def space(self):
            return lab.env().observation_space("train_0")["action_mask"]

        def observe(self, view, train):
            view.state.trains["node"][train] = 10**9
            return np.zeros(3)

    env = lab.env(observation=Meddler())
    env.reset(seed=0)
    with pytest.raises(ValueError, match="read-only"):
        env.last()
