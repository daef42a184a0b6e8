"""The Flatland 3 suite and ``metadata.csv`` give the levels that flatland-rl generates from the same settings."""

import csv
from dataclasses import replace

import pytest
from flatland.core.env_observation_builder import DummyObservationBuilder
from flatland.env_generation.env_generator import env_generator

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios import Malfunctions, Scenario, load_cases, load_scenario
from flatland_rl_lab.scenarios.generators import level_generator
from flatland_rl_lab.scenarios.suites.flatland3 import flatland3_levels

pytestmark = pytest.mark.usefixtures("network_cache")

METADATA = """\
test_id,env_id,n_agents,x_dim,y_dim,n_cities,max_rail_pairs_in_city,n_envs_run,seed,grid_mode,\
max_rails_between_cities,malfunction_duration_min,malfunction_duration_max,malfunction_interval,speed_ratios
Test_0,Level_0,7,30,35,2,2,10,42,False,2,20,50,540,"{1.0: 0.25, 0.5: 0.25, 0.33: 0.25, 0.25: 0.25}"
Test_1,Level_0,12,45,40,4,1,10,6366772487148476348,True,1,3,9,1800,"{1.0: 0.75, 0.5: 0.25}"
"""


def facts(scenario):
    return scenario.grid.tolist(), scenario.trains, scenario.max_steps, scenario.malfunctions


def stock(*arguments, **settings):
    env = env_generator(*arguments, obs_builder_object=DummyObservationBuilder(), **settings)[0]
    return facts(Scenario.from_rail_env(env))


def load(folder, content):
    (folder / "metadata.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_cases(folder / "metadata.csv")


def test_the_suite_has_the_contests_settings(cases):
    levels = flatland3_levels()
    assert len({level.seed for level in levels}) == len(levels) == 150
    with (cases / "flatland3-parameters.csv").open() as file:
        rows = [row for row in csv.reader(file) for _ in range(10)][10:]
    for level, (test, *numbers) in zip(levels, rows, strict=True):
        *settings, shortest, longest, interval = map(int, numbers)
        assert level.name.startswith(f"generated/flatland3/{test}/Level_")
        assert settings[:4] == [level.trains, level.width, level.height, level.cities]
        assert settings[4:] == [level.rail_pairs_in_city, level.rails_between_cities]
        assert level.malfunctions == Malfunctions(1 / interval, shortest, longest)


@pytest.mark.parametrize("level", flatland3_levels()[:80:13], ids=lambda level: level.name)
def test_a_level_is_what_flatland_generates_from_its_seed(level):
    [scenario] = load_cases(level.name.removeprefix("generated/"))
    sizes, interval = (level.trains, level.width, level.height, level.cities, 2), round(1 / level.malfunctions.rate)
    assert facts(scenario) == stock(*sizes, seed=level.seed, malfunction_interval=interval)


@pytest.mark.parametrize(
    ("cases", "names"),
    [
        ("flatland3/Test_1/", [f"flatland3/Test_1/Level_{level}" for level in range(10)]),
        ("flatland3/Test_[02]/Level_3", ["flatland3/Test_0/Level_3", "flatland3/Test_2/Level_3"]),
        ("round2/Test_2", ["Test_2/Level_0", "Test_2/Level_1"]),
        ("crowded/*_1", ["crowded_1"]),
    ],
)
def test_only_the_part_that_is_asked_for_is_generated(cases, names, network_cache):
    assert [scenario.name for scenario in load_cases(cases)] == [f"generated/{name}" for name in names]
    assert len(list(network_cache.parent.rglob("*.npz"))) == len(names)


def test_a_part_that_matches_nothing_is_refused():
    with pytest.raises(ScenarioError, match=r"no case matches Test_15: .* Test_0/Level_0 to Test_14/Level_9"):
        load_cases("flatland3/Test_15")


def test_the_cache_is_used_and_repaired(network_cache, monkeypatch):
    [first] = load_cases("flatland3/Test_0/Level_0")
    [file] = network_cache.parent.rglob("*.npz")
    file.write_bytes(file.read_bytes()[:100])
    assert facts(*load_cases("flatland3/Test_0/Level_0")) == facts(first)
    monkeypatch.delattr(level_generator, "generate_level")
    assert facts(*load_cases("flatland3/Test_0/Level_0")) == facts(first)


def test_cities_that_do_not_fit_are_reported():
    with pytest.raises(ScenarioError, match="cannot fit its cities on 8 × 30"):
        level_generator.generate_level(replace(flatland3_levels()[0], height=8))


def test_every_column_of_a_metadata_file_is_honoured(tmp_path):
    first, second = load(tmp_path, METADATA)
    assert (first.name, second.name) == ("generated/Test_0/Level_0", "generated/Test_1/Level_0")
    assert facts(first) == stock(7, 30, 35, 2, 2, seed=42)
    assert facts(second) == stock(
        *(12, 45, 40, 4, 1, True, 1),
        malfunction_duration_min=3,
        malfunction_duration_max=9,
        malfunction_interval=1800,
        speed_ratios={1.0: 0.75, 0.5: 0.25},
        seed=6366772487148476348,
    )
    with pytest.raises(ScenarioError, match="load_cases"):
        load_scenario(tmp_path / "metadata.csv")


SAVED_AS = {
    "byte-order mark": METADATA.encode("utf-8-sig"),
    "UTF-16 with tabs": METADATA.replace(", ", "; ").replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": METADATA.encode("utf-16-be"),
    "semicolons": "sep=;\r\n" + METADATA.replace(",", ";").replace("\n", ";;\r\n"),
    "decimal commas": METADATA.replace(",", ";").replace("; ", ", ").replace(".", ",").replace("540", "540,00"),
    "letter case": METADATA.replace("n_agents", " N Agents").replace("seed", "SEED").replace("True", "WAHR"),
    "exponents": METADATA.replace(",7,", ",7E+00,").replace("540", "5.400E+02"),
    "empty rows": METADATA.replace("\n", "\n\n,,,\n"),
    "title in a code page": f"Übersicht, 2021,,\n\n{METADATA}".encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_spreadsheets_copy_gives_the_same_suite(form, tmp_path):
    expected = [(scenario.name, facts(scenario)) for scenario in load(tmp_path, METADATA)]
    assert [(scenario.name, facts(scenario)) for scenario in load(tmp_path, SAVED_AS[form])] == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6366772487148476348", "6.36677E+18", "line 3: seed is 6.36677E.18, which a spreadsheet may have rounded"),
        ("1800", "1.800", "line 3: malfunction_interval is 1.800, which could be thousands or decimals"),
        (",7,", ",7.5,", "line 2: n_agents must be a whole number"),
        (",42,", ",,", "line 2: seed must be a whole number"),
        (",seed,", ",sead,", "needs these columns too: seed"),
        ("n_envs_run", "seed", "the column seed appears twice"),
        ("n_envs_run", "line_length", "line 2: line_length can only be 2"),
        ("Test_1", "Test_0", "line 3: Test_0/Level_0 is listed twice"),
        ("Test_1", "../up", "line 3: test_id must be a name"),
        ("Test_1", "", "line 3: test_id is empty"),
        ("True", "maybe", "line 3: grid_mode must be True or False"),
        ("0.75", "0.7", "line 3: speed_ratios must give"),
        ('"', "", "line 2 has 18 values for 15 columns"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, message, tmp_path):
    with pytest.raises(ScenarioError, match=rf"metadata\.csv: .*{message}"):
        load(tmp_path, METADATA.replace(old, new))
