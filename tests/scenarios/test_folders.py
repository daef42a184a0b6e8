"""Folders and globs as people have them."""

import pickle
import shlex
from fractions import Fraction
from io import BytesIO

import msgpack
import pytest
import torch

import flatland_rl_lab as lab
from flatland_rl_lab.api.settings.quoting import typed


def from_torch(content):
    torch.save(content, file := BytesIO())
    return file.getvalue()


STRAYS = {
    "names": pickle.dumps({"names": [1]}),
    "results": pickle.dumps({"agents": 5, "grid_mode": False, "score": Fraction(1, 2)}),
    "protocol 0": pickle.dumps([1, 2], 0),
    "msgpack": msgpack.packb({"steps": [1, 2]}),
    "weights": from_torch({"weight": torch.zeros(2)}),
}


@pytest.mark.parametrize("stray", STRAYS)
def test_a_file_that_is_no_scenario_is_skipped_with_a_note(case_folder, caplog, stray):
    (case_folder / "other.pkl").write_bytes(STRAYS[stray])
    assert len(lab.load_cases(case_folder)) == 2
    assert caplog.messages == [f"{case_folder / 'other.pkl'} is not a scenario, and is skipped"]
    with pytest.raises(lab.LabError, match=r"other\.pkl"):
        lab.load_cases(case_folder / "other.pkl")


@pytest.mark.parametrize("kept", [0, 5, 300, -20])
@pytest.mark.parametrize("as_pickle", [False, True])
def test_a_damaged_scenario_is_still_an_error(case_folder, kept, as_pickle):
    file = case_folder / "Test_0" / "Level_1.pkl"
    if as_pickle:
        lab.load_scenario(file).save(file)
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(lab.LabError, match="Level_1"):
        lab.load_cases(case_folder)


@pytest.mark.parametrize(
    ("pattern", "levels"),
    [("Test_*/Level_0.pkl", "0"), ("T*", "01"), ("**/*_1.pkl", "1"), ("Test_0/Level_[01].*", "01")],
)
def test_a_glob_gives_the_files_that_match(case_folder, pattern, levels):
    names = [scenario.name for scenario in lab.load_cases(f"{case_folder}/{pattern}")]
    assert names == [f"Test_0/Level_{level}" for level in levels]


def test_a_glob_that_matches_nothing_says_so(case_folder):
    with pytest.raises(lab.LabError, match=r"Test_9\*: no scenario file matches"):
        lab.load_cases(f"{case_folder}/Test_9*")


@pytest.mark.parametrize("name", ["Zürich", "maps (1)", "maps(1)", "it's [new]", "a=b; #2", "東京"])
def test_a_folder_of_any_name_can_be_typed_and_its_hint_pasted(run, case_folder, name):
    case_folder.rename(name)
    quick = "solver=prioritized", "workers=1"
    assert run("solve", f"cases={name}", *quick)[0] == 0
    assert run("solve", *shlex.split(typed("cases", name)), *quick)[0] == 0


def test_such_names_work_in_a_list_and_in_a_sweep(run, case_folder):
    (case_folder / "Test_0" / "Level_0.pkl").rename("Zürich.pkl")
    (case_folder / "Test_0" / "Level_1.pkl").rename("maps (1).pkl")
    assert run("evaluate", "cases=[Zürich.pkl,maps (1).pkl]", "policy=cpr", "engine=twin", "workers=1")[0] == 0
    status, printed = run("solve", "-m", "cases=Zürich.pkl,maps (1).pkl", "solver=prioritized", "workers=1")
    assert (status, printed.count("Job ")) == (0, 2)
