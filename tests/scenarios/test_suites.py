"""The built-in round2 suite resembles the official cases and is never taken for them."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from flatland_rl_lab.scenarios import Malfunctions, load_cases, load_scenario, published_round2, round2_suite
from flatland_rl_lab.scenarios.suites.published import ROUND2, round2_step_limit


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLATLAND_LAB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield round2_suite()


def test_each_case_has_the_published_shape(suite):
    assert len(suite) == 20
    for scenario, case in zip(suite, ROUND2, strict=True):
        assert scenario.name == f"generated/{case.case}"
        assert (scenario.height, scenario.width, len(scenario.trains)) == (case.height, case.width, case.trains)
        assert scenario.max_steps == 8 * (case.height + case.width + 20)
        assert scenario.malfunctions == Malfunctions(1 / 12000, 20, 50)
        assert scenario.track_cells == pytest.approx(case.track_cells, rel=0.1)


def test_the_cached_suite_is_the_generated_one(suite):
    for again, first in zip(load_cases("round2"), suite, strict=True):
        assert (again.grid.tobytes(), again.trains) == (first.grid.tobytes(), first.trains)


def test_a_look_alike_gets_no_published_figures_even_under_the_official_name(suite):
    for scenario, case in zip(suite, ROUND2, strict=True):
        assert published_round2(replace(scenario, name=case.case)) is None


def test_an_official_case_is_known_under_any_name_but_a_generated_one(cases):
    official = load_scenario(cases / "round2" / "Test_3" / "Level_0.pkl")
    figures = published_round2(replace(official, name="renamed"))
    assert (figures.cpr_a_percent, figures.dqn_b_percent) == (88.75, 56.25)
    assert published_round2(replace(official, name="generated/coincidence")) is None


def test_the_figures_match_the_tables_of_the_thesis(cases):
    with (cases / "round2-published.csv").open() as file:
        for row, case in zip(csv.DictReader(file), ROUND2, strict=True):
            assert row.pop("case") == case.case
            assert int(row.pop("max_steps")) == round2_step_limit(case.height, case.width)
            assert {field: getattr(case, field) for field in row} == {field: float(row[field]) for field in row}


def test_the_crowded_suite_is_generated_and_more_crowded_than_round2():
    suite = load_cases("crowded")
    assert len(suite) == 10
    assert all(scenario.name.startswith("generated/") for scenario in suite)
    assert np.mean([len(scenario.trains) / scenario.track_cells**0.5 for scenario in suite]) > 5.8
