"""The 2019 files are read as they were meant, and any other file gives one message that names it."""

import importlib
import os
import pickle
import re
from contextlib import suppress
from fractions import Fraction

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios import (
    Malfunctions,
    Train,
    grid_from_drawing,
    load_cases,
    load_scenario,
    load_scenarios,
    published_round2,
)
from flatland_rl_lab.scenarios.formats import msgpack_format
from flatland_rl_lab.scenarios.formats.loading import MAX_FILE_BYTES

GRID = grid_from_drawing("------\n......").tolist()
TRAIN = Train((0, 4), 3, (0, 1), Fraction(1, 3))


def scalar(value):
    return {b"nd": False, b"type": "<i8", b"data": np.int64(value).tobytes()}


def round2_row():
    return [[scalar(0), scalar(4)], scalar(3), scalar(3), [scalar(0), scalar(1)], False, {"speed": 1 / 3}, {}, 0, 0]


def round2(**changes):
    return msgpack.packb({"grid": GRID, "agents": [round2_row()], "malfunction": [12000, 20, 50]} | changes)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def assert_refused(path, message, load=load_scenario):
    with pytest.raises(ScenarioError, match=f"^{re.escape(str(path))}: .*{message}") as refusal:
        load(path)
    assert "\n" not in str(refusal.value)


def test_a_round2_file_gets_its_step_limit_and_a_rate_from_its_interval(tmp_path):
    scenario = load_scenario(write(tmp_path / "Test_3" / "Level_1.pkl", round2()))
    assert (scenario.name, scenario.grid.tolist(), scenario.trains) == ("Test_3/Level_1", GRID, (TRAIN,))
    assert (scenario.max_steps, scenario.malfunctions) == (8 * (2 + 6 + 20), Malfunctions(1 / 12000, 20, 50))


def test_an_interval_of_zero_means_no_malfunctions(tmp_path):
    assert load_scenario(write(tmp_path / "calm.pkl", round2(malfunction=[0, 0, 0]))).malfunctions == Malfunctions()


def test_a_round1_file_is_known_by_its_content_whatever_its_name(tmp_path):
    content = {
        "grid": GRID,
        "agents_static": [[[0, 4], 3, [0, 1], 0, {"speed": 0.33}, {}]],
        "agents": [],
        "distance_maps": b"x",
    }
    scenario = load_scenario(write(tmp_path / "old.txt", msgpack.packb(content)))
    assert (scenario.name, scenario.trains, scenario.max_steps) == ("old", (TRAIN,), 12)


def test_a_folder_is_read_in_natural_order_without_its_clutter(tmp_path):
    for name in ("Test_10/Level_0.pkl", "Test_2/Level_1.mpk", "Test_2/Level_0.pkl"):
        write(tmp_path / name, round2())
    for name in ("Test_2/._Level_0.pkl", "README.md", ".trash/Level_0.pkl"):
        write(tmp_path / name, b"\0\5\26\7")
    names = ["Test_2/Level_0", "Test_2/Level_1", "Test_10/Level_0"]
    assert [scenario.name for scenario in load_cases(str(tmp_path))] == names
    assert [scenario.name for scenario in load_scenarios(tmp_path / "Test_2")] == names[:2]
    assert [scenario.name for scenario in load_scenarios(tmp_path / "Test_10" / "Level_0.pkl")] == names[2:]


BAD_FILES = {
    "empty": b"",
    "not a Flatland scenario file": b"case,height\n",
    "not a Flatland scenario": b"\x89PNG\r\n\x1a\n",
    "holds no grid": msgpack.packb({"name": "something else"}),
    "the pickle holds no list of trains": pickle.dumps({"grid": GRID}),
    "save the sheet as CSV": b"PK\x03\x04",
    "damaged": b"\x81\xa4grid\xc1",
    "not valid msgpack": b"\x81\xa4grid" + b"\x91" * 5000 + b"\0",
    "truncated": b"\x81\xa4grid\xdd\x7f\xff\xff\xff",
    "no list of trains": round2(agents=None),
    "10,001 trains": round2(agents=[[]] * 10_001),
    "train 0 lacks": round2(agents=[[[0, 4], 3]]),
    "mean interval": round2(malfunction=["often", 20, 50]),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_with_its_path_and_the_cause(tmp_path, message):
    assert_refused(write(tmp_path / "bad.pkl", BAD_FILES[message]), message)


def test_a_file_cut_anywhere_is_called_truncated(tmp_path):
    content = round2()
    for length in range(2, len(content)):
        assert_refused(write(tmp_path / "cut.pkl", content[:length]), "truncated")


def test_paths_that_hold_no_scenario_are_refused(tmp_path):
    assert_refused(tmp_path / "missing.pkl", "no such file", load_scenarios)
    assert_refused("round3", r"not a built-in suite \(round2, ", load_cases)
    assert_refused(tmp_path, "holds no scenario in a .pkl or .mpk file", load_scenarios)
    assert_refused(tmp_path, "not a folder")
    assert_refused(tmp_path / ("x" * 300), "cannot be read", load_scenarios)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_instead_of_waited_on(tmp_path):
    os.mkfifo(tmp_path / "pipe.pkl")
    assert_refused(tmp_path / "pipe.pkl", "pipe")


def test_oversized_files_are_refused_before_they_are_decoded(tmp_path):
    assert_refused(write(tmp_path / "wide.pkl", round2(grid=bytes(9 << 20))), "too large")
    os.truncate(tmp_path / "wide.pkl", MAX_FILE_BYTES + 1)
    assert_refused(tmp_path / "wide.pkl", "over 256 MB")


class Tripwire:
    """Makes a folder when it is unpickled."""

    def __init__(self, folder):
        self.folder = str(folder)

    def __reduce__(self):
        return os.mkdir, (self.folder,)


def test_nothing_is_unpickled_even_after_flatland_has_patched_msgpack(tmp_path):
    importlib.import_module("flatland.envs.persistence")
    importlib.reload(msgpack_format)
    payload = pickle.dumps(Tripwire(tmp_path / "tripped"))
    array = {b"nd": True, b"type": "|O", b"kind": b"O", b"shape": [1], b"data": payload}
    row = round2_row()
    row[1] = {b"nd": False, b"type": "|O", b"data": payload}
    for content in (payload, round2(grid=array), round2(agents=[row])):
        assert_refused(write(tmp_path / "trap.pkl", content), "")
    assert not (tmp_path / "tripped").exists()


@pytest.fixture(scope="module")
def fuzz_file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "fuzz.pkl"


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, len(round2()) - 1), st.integers(0, 255), min_size=1, max_size=3))
def test_damaged_bytes_load_or_are_refused_and_never_crash(fuzz_file, damage):
    content = bytes(damage.get(offset, byte) for offset, byte in enumerate(round2()))
    with suppress(ScenarioError):
        load_scenario(write(fuzz_file, content))


ANY_VALUE = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["speed", "nd", "data"]), inner),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.sampled_from(["grid", "agents", "agents_static", "malfunction", "duration", "speed", 0, 1, 3, 5]), ANY_VALUE)
def test_any_value_in_any_field_gives_a_playable_scenario_or_is_refused(fuzz_file, field, value):
    row = round2_row()
    changes = {"agents": [row]}
    if field == "speed":
        row[5]["speed"] = value
    elif field == "duration":
        changes["malfunction"] = [1, 0, value]
    elif isinstance(field, int):
        row[field] = value
    else:
        changes[field] = value
    with suppress(ScenarioError):
        load_scenario(write(fuzz_file, round2(**changes))).to_rail_env().step({})


def test_the_official_round2_files_are_those_of_the_thesis(cases):
    scenarios = load_scenarios(cases / "round2")
    assert len(scenarios) >= 10
    for scenario in scenarios:
        assert published_round2(scenario).case == scenario.name
        assert scenario.malfunctions == Malfunctions(1 / 12000, 20, 50)
        assert {train.speed for train in scenario.trains} == {Fraction(1, steps) for steps in (1, 2, 3, 4)}
        scenario.to_rail_env().step({})


def test_the_official_round1_files_load_and_have_no_round2_figures(cases):
    scenarios = load_scenarios(cases / "round1")
    assert (scenarios[0].height, scenarios[0].width, len(scenarios[0].trains), scenarios[0].max_steps) == (
        10,
        10,
        1,
        30,
    )
    assert not any(published_round2(scenario) for scenario in scenarios)
