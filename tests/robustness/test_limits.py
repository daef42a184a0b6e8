"""What is too large is refused before memory is set aside for it."""

import io
import itertools
import os
import pickle
import zipfile
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import torch

import flatland_rl_lab as lab
from flatland_rl_lab._io import archives
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.folder import ResultsTable, read_settings
from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing, load_cases
from flatland_rl_lab.scenarios.track import EAST, WEST, link
from flatland_rl_lab.teacher.demonstrations import load_demonstrations
from tests.robustness.support import SCENARIO, checkpoint, little_memory
from tests.scenarios.test_levels import METADATA


def parallel_lines(rows):
    """A grid at the limit, and 10,000 trains on its first rows, each with a target of its own."""
    grid = np.zeros((1000, 1000), np.uint16)
    grid[:rows] = [link(EAST, EAST), *[link(EAST, WEST)] * 998, link(WEST, WEST)]
    return grid, [Train((number % 20, 1), EAST, (number % 20, 2 + number // 20)) for number in range(10_000)]


def test_the_largest_scenario_is_accepted_unless_its_distances_would_not_fit():
    assert len(Scenario("largest", *parallel_lines(20), max_steps=10**7).trains) == 10_000
    with pytest.raises(LabError, match=r"10,000 different targets need 74.4 GB; the limit is 4 GB"):
        Scenario("largest", *parallel_lines(1000), max_steps=10**7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(SCENARIO, grid=np.broadcast_to(0, (10**5, 10**5))), "the limit is 1,000 × 1,000"),
        (lambda: replace(SCENARIO, grid=[[0] * 3000] * 3000), "the limit is 1,000 × 1,000"),
        (lambda: grid_from_drawing("-" * 5000 + "\n|" * 5000), "the limit is 1,000 × 1,000"),
        (lambda: replace(SCENARIO, trains=itertools.repeat(SCENARIO.trains[0], 10**7)), "from 1 to 10,000"),
        (lambda: TreeObservation(depth=11), "observation.depth must be between 0 and 10"),
        (lambda: TreeObservation(depth=10**400), "observation.depth must be between 0 and 10"),
        (lambda: NetworkConfig(width=4097), "width must be between 1 and 4096"),
        (lambda: NetworkConfig(layers=17), "layers must be between 1 and 16"),
        (lambda: lab.MapPool(max_trains=10_001), "max_trains"),
    ],
)
def test_a_setting_over_its_limit_is_refused(make, message):
    with little_memory(), pytest.raises(LabError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "megabytes", "read"),
    [
        ("case.pkl", 256, load_cases),
        ("plan.json", 1024, load_plan),
        ("config.yaml", 1, lambda path: run_folder.read_config(path.parent)),
        ("evaluation.json", 1, lambda path: read_settings(path.parent)),
        ("results.csv", 256, lambda path: ResultsTable(path.parent, ["greedy"], ["case"], [0])),
    ],
)
def test_a_file_over_its_limit_is_not_read(tmp_path, name, megabytes, read):
    run_folder.describe(tmp_path, {})
    (tmp_path / name).touch()
    os.truncate(tmp_path / name, megabytes * 2**20 + 1)
    with little_memory(0.5), pytest.raises(LabError, match=f"{name}: .*over {megabytes:,} MB"):
        read(tmp_path / name)


@pytest.mark.parametrize("read", [load_plan, load_demonstrations, load_checkpoint])
def test_a_pipe_is_refused_instead_of_waited_on(tmp_path, read):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(LabError, match="pipe: expected a file"):
        read(tmp_path / "pipe")


def npz(shape, content=b""):
    member, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("format.npy", member.getvalue() + content)
    return archive.getvalue()


def claiming(size, archive):
    """The archive, with another unpacked size for its last member."""
    field = archive.rindex(b"PK\x01\x02") + 24
    return archive[:field] + size.to_bytes(4, "little") + archive[field + 4 :]


HUGE = (10**9).to_bytes(8, "little")
REPEATED = [[[None] * 2000] * 2000, [], []]
CLAIMS = {
    "a byte array": (load_cases, b"\x80\x05\x96" + HUGE, "damaged"),
    "a frame": (load_cases, b"\x80\x05\x95" + HUGE + b"\x8e" + HUGE, "damaged"),
    "a memo": (load_cases, b"\x80\x04Nr" + HUGE[:4] + b".", "no grid"),
    "a number": (load_cases, pickle.dumps({"grid": [[0]], "max_episode_steps": 10**5000}), "damaged"),
    "repeated rows": (load_cases, pickle.dumps({"grid": [[0] * 5000] * 5000}), "limit is 1,000 × 1,000"),
    "repeated trains": (load_cases, pickle.dumps({"grid": [[0]], "agents": [()] * 10_001}), "limit is 10,000"),
    "repeated stops": (load_cases, pickle.dumps({"grid": [[0]], "agents": [[0] * 16 + REPEATED]}), "1,000,000 wayp"),
    "a list": (load_cases, b"\x81\xa4grid\xdd" + HUGE[3::-1], "truncated"),
    "a string": (load_cases, b"\x81\xa4grid\xdb" + HUGE[3::-1], "truncated"),
    "a wide grid": (load_cases, msgpack.packb({"grid": [[0] * 1001], "agents": []}), "limit is 1,000 × 1,000"),
    "a wide level": (load_cases, METADATA.replace(",30,35,", ",100000,35,").encode(), "x_dim .* to 1,000"),
    "a busy level": (load_cases, METADATA.replace(",7,30,", ",10001,30,").encode(), "n_agents .* to 10,000"),
    "many levels": (load_cases, METADATA.encode() + b"\n" * 2**20, "over 1 MB"),
    "an array": (load_demonstrations, npz((250_000_000,)), "damaged"),
    "an array and its member": (load_demonstrations, claiming(10**9 + 128, npz((250_000_000,))), "claims 953 MB"),
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_small_file_that_claims_something_huge_is_refused(tmp_path, claim):
    read, content, message = CLAIMS[claim]
    (tmp_path / "file").write_bytes(content)
    with little_memory(), pytest.raises(LabError, match=f"file: .*{message}"):
        read(tmp_path / "file")


def test_an_archive_that_unpacks_to_more_than_its_limit_is_refused(tmp_path):
    (tmp_path / "zeros.npz").write_bytes(npz((2**20,), bytes(2**22)))
    assert archives.load_arrays(tmp_path / "zeros.npz", 2**23)["format"].shape == (2**20,)
    with little_memory(1), pytest.raises(LabError, match="claims 4 MB; the limit is 2 MB"):
        archives.load_arrays(tmp_path / "zeros.npz", 2**21)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": {"width": 10**6}}, "width must be between"),
        ({"network": {"width": 4096, "layers": 4}}, "needs more weights than it holds"),
        ({"network": {"state": "concatenated", "width": 4096}}, "needs more weights than it holds"),
        ({"network": {"state": "table"}, "weights": {"states": torch.zeros(1).expand(10**6, 1)}}, "claims more"),
        ({"network": {"state": "table"}, "weights": {"states": torch.zeros(10**6, 0)}}, "claims more"),
    ],
)
def test_a_checkpoint_gets_no_larger_network_than_it_has_weights_for(tmp_path, changes, message):
    checkpoint().save(path := tmp_path / "best.pt")
    torch.save(torch.load(path) | changes, path)
    with pytest.raises(LabError, match=rf"best\.pt: .*{message}"):
        load_checkpoint(path)


def test_a_checkpoint_that_claims_a_huge_member_never_reaches_torch(tmp_path, monkeypatch):
    checkpoint().save(path := tmp_path / "best.pt")
    path.write_bytes(claiming(10**9, path.read_bytes()))
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("torch was given the file"))
    with pytest.raises(LabError, match=r"best\.pt: .*damaged"):
        load_checkpoint(path)


def test_a_config_with_aliases_or_deep_nesting_is_refused(tmp_path):
    shared = [1, 2]
    run_folder.describe(tmp_path, {"a": shared, "b": shared})
    assert run_folder.read_config(tmp_path) == {"a": shared, "b": shared}
    for text, message in ("a: &a [1, 2]\nb: [*a, *a]\n", "alias"), ("a: " + "[" * 10**6, "nested too deeply"):
        (tmp_path / "config.yaml").write_text(text)
        with pytest.raises(LabError, match=rf"config\.yaml: .*{message}"):
            run_folder.read_config(tmp_path)
