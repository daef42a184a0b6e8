"""A changed or shortened file gives a result, or a `LabError` that names it.

``FLATLAND_LAB_FUZZ=5000 pytest tests/robustness/test_fuzzing.py`` tries that many changes to each sample.
"""

import copy
import io
import json
import os
import pickle
import pickletools
import re
import signal
import zipfile
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import msgpack
import numpy as np
import pytest
import torch
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.training import run_folder
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.episodes import EpisodeResult
from flatland_rl_lab.evaluation.folder import ResultsTable, read_settings, save_settings
from flatland_rl_lab.planning.plan import load_plan
from flatland_rl_lab.scenarios import load_cases
from flatland_rl_lab.teacher.demonstrations import load_demonstrations
from tests.robustness.support import DEMONSTRATIONS, PLAN, SCENARIO, checkpoint
from tests.scenarios.test_levels import METADATA
from tests.scenarios.test_loading import GRID, round2

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
fuzzing = settings(
    max_examples=int(os.environ.get("FLATLAND_LAB_FUZZ", 60)),
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
randoms = st.integers(0, 2**64).map(np.random.default_rng)

ODD_VALUES = [
    *(None, True, -1, 0, 1, 2, 3, 1000, 2**31, 2**63, -(2**63), 0.5, 1e-300, 1e300, float("inf"), float("nan")),
    *("", "x", "table", "global", "a.b", "\n", "\0", [], [[]], [0], [0, 0], [[0, 0], 0], [None] * 3, {}, {"a": {}}),
]
ODD_TEXT = [
    *b"-1 0 1e999 nan inf 0.0000000000001 , ; \" ' { [ ] : & *a ? - # % ! !!int !!set 2024-13-45 \xff \0".split(b" "),
    *(b"", b"\n", b"\r", b"9" * 5000, b"[" * 1200, b"\xff\xfe", b"\xed\xa0\x80"),
]
CONFIG = {"agent": {"name": "dqn", "network": {"width": 64}, "rate": 1e-3}, "seeds": [0, 1], "out": None}


def pick(rng, options):
    return options[rng.integers(len(options))]


def change_bytes(content, rng):
    changed = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        place, other = rng.integers(len(changed) + 1, size=2)
        match rng.integers(6):
            case 0:
                del changed[place:]
            case 1:
                changed[place : place + rng.integers(9)] = changed[other : other + rng.integers(9)]
            case 2:
                changed[place : place + 4] = b"\xff\xff\xff\x7f"
            case _:
                changed[place : place + 1] = rng.bytes(1)
    return bytes(changed)


def change_word(content, rng):
    word = pick(rng, list(re.finditer(rb"[\w.]+", content)))
    return content[: word.start()] + pick(rng, ODD_TEXT) + content[word.end() :]


def change_opcode(content, rng):
    """Put another value on a pickle's stack in place of a plain one, so that the rest still reads."""
    opcodes = [(opcode, start) for opcode, _, start in pickletools.genops(content)]
    plain = [place for place, (opcode, _) in enumerate(opcodes) if opcode.stack_after and not opcode.stack_before]
    place = pick(rng, plain)
    value = pickletools.optimize(pickle.dumps(pick(rng, ODD_VALUES), 3))[2:-1]
    return content[: opcodes[place][1]] + value + content[opcodes[place + 1][1] :]


def change_member(content, rng):
    """Change a file in a zip archive and give it a new checksum, as a faulty writer would."""
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(changed, "w") as target:
        chosen = pick(rng, source.namelist()[: pick(rng, [1, None])])
        for name in source.namelist():
            target.writestr(name, change_bytes(source.read(name), rng) if name == chosen else source.read(name))
    return changed.getvalue()


def change_value(loads, dumps, values, content, rng):
    """Replace or remove one value at any depth."""
    root = [loads(content)]
    slots = [(root, 0)]
    for parent, key in slots:
        if isinstance(child := parent[key], (dict, list)):
            slots += [(child, each) for each in (child if isinstance(child, dict) else range(len(child)))]
    parent, key = pick(rng, slots)
    parent[key] = copy.deepcopy(pick(rng, values))
    if parent is not root and rng.random() < 0.2:
        del parent[key]
    return dumps(root[0])


def saved_by(save):
    def dumps(content):
        save(content, file := io.BytesIO())
        return file.getvalue()

    return dumps


ARRAYS = [np.zeros(shape, kind) - 1 for shape in ((), 2, (2, 0), (2, 3), (10**9, 0)) for kind in ("f4", "i8")]
change_json = partial(change_value, json.loads, lambda content: json.dumps(content).encode(), ODD_VALUES)
change_msgpack = partial(change_value, partial(msgpack.unpackb, object_hook=dict), msgpack.packb, ODD_VALUES)
change_arrays = partial(
    change_value,
    lambda content: dict(np.load(io.BytesIO(content))),
    saved_by(lambda arrays, file: np.savez(file, **(arrays if isinstance(arrays, dict) else {}))),
    [*ODD_VALUES[:20], *ARRAYS],
)
change_tensors = partial(
    change_value,
    lambda content: torch.load(io.BytesIO(content)),
    saved_by(torch.save),
    [*ODD_VALUES, *map(torch.tensor, ARRAYS), torch.eye(2).to_sparse()],
)
change_yaml = partial(change_value, yaml.safe_load, lambda content: yaml.safe_dump(content).encode(), ODD_VALUES)


def read_cases(path):
    with patch(
        "flatland_rl_lab.scenarios.formats.loading.load_levels", list
    ):  # reading a level is quick, generating it not
        return load_cases(path)


def ledger(path):
    return ResultsTable(path.parent, ["greedy"], ["Level_0"], [0, 1])


def write_results(path):
    for seed in (0, 1):
        ledger(path).add(EpisodeResult("Level_0", seed, "greedy", "timed", 2, 1, 0, 30, 0.5, 0.9, 0.1, 0.01, 0.0))


def writing(content):
    return lambda path: path.write_bytes(content)


def describe_run(path):
    run_folder.describe(path.parent, CONFIG)


def read_run(path):
    return run_folder.read_config(path.parent)


class Format(NamedTuple):
    write: Callable
    read: Callable
    changes: tuple[Callable, ...]


ROUND1 = {"grid": GRID, "agents_static": [[[0, 4], 3, [0, 1], 0, {"speed": 0.33}]], "agents": []}
OLD_PICKLE = {"grid": GRID, "agents": [((0, 4), 3, 3, (0, 1), False, {"speed": 0.5})], "malfunction": (0.1, 1, 2)}
FORMATS = {
    "round1.mpk": Format(writing(msgpack.packb(ROUND1)), read_cases, (change_msgpack,)),
    "round2.pkl": Format(writing(round2()), read_cases, (change_msgpack,)),
    "v2.pkl": Format(writing(pickle.dumps(OLD_PICKLE, 3)), read_cases, (change_opcode,)),
    "v4.pkl": Format(SCENARIO.save, read_cases, (change_opcode,)),
    "metadata.csv": Format(writing(METADATA.encode()), read_cases, (change_word,)),
    "plan.json": Format(PLAN.save, load_plan, (change_word, change_json)),
    "shown.npz": Format(DEMONSTRATIONS.save, load_demonstrations, (change_member, change_arrays)),
    "best.pt": Format(lambda path: checkpoint().save(path), load_checkpoint, (change_member, change_tensors)),
    "config.yaml": Format(describe_run, read_run, (change_word, change_yaml)),
    "versions.json": Format(describe_run, read_run, (change_word, change_json)),
    "evaluation.json": Format(
        lambda path: save_settings(path.parent, CONFIG),
        lambda path: read_settings(path.parent),
        (change_word, change_json),
    ),
    "results.csv": Format(write_results, ledger, (change_word,)),
}
PUBLIC = {
    "v2_test_002.mpk": change_bytes,
    "v2.2_loop.pkl": change_opcode,
    "v3_debug_Test_0_Level_1.pkl": change_opcode,
    "v4_Test_00_Level_0.pkl": change_opcode,
}


@pytest.fixture(autouse=True)
def _no_hangs():
    previous = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the reader hangs"))
    yield
    signal.signal(signal.SIGVTALRM, previous)


def fuzz(path, read, changes):
    whole, refused = path.read_bytes(), []
    read(path)

    @fuzzing
    @given(randoms)
    def attempt(rng):
        path.write_bytes(pick(rng, [change_bytes, *changes, *changes])(whole, rng))
        signal.setitimer(signal.ITIMER_VIRTUAL, 10)
        try:
            read(path)
        except LabError as error:
            refused.append(str(error))
            assert re.fullmatch(f"{re.escape(str(path))}: .+", refused[-1])
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    attempt()
    assert refused


@pytest.mark.parametrize("name", FORMATS)
def test_our_own_samples(tmp_path, name):
    write, read, changes = FORMATS[name]
    write(tmp_path / name)
    fuzz(tmp_path / name, read, changes)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_files(cases, tmp_path, name):
    (tmp_path / name).write_bytes((cases / "formats" / name).read_bytes())
    fuzz(tmp_path / name, read_cases, [PUBLIC[name]])


@settings(fuzzing, max_examples=fuzzing.max_examples // 3)
@given(randoms)
def test_any_accepted_row_of_settings_gives_a_level_or_a_message(cache, tmp_path, rng):
    sides, speed = rng.choice([1, 5, 14, 20, 25, 30], 2), pick(rng, ["1", "0.3", "0.001", "0.00000000001"])
    trains, cities, pairs, rails = (pick(rng, [low, 2, 3, 1000 if low == 2 else 50]) for low in (1, 2, 1, 1))
    row = f"T,L,{trains},{sides[0]},{sides[1]},{cities},{pairs},1,{rng.integers(9)},{rng.integers(2)},{rails},0,0,0"
    (path := tmp_path / "metadata.csv").write_text(f"{METADATA.splitlines()[0]}\n{row},{{{speed}: 1}}\n")
    try:
        outcome = len(load_cases(path)[0].trains) == trains
    except LabError as error:
        outcome = str(error).startswith(f"{path}: ")
    assert outcome


def test_a_flipped_bit_or_a_nan_among_a_checkpoints_weights_is_noticed(tmp_path):
    saved, path = checkpoint(), tmp_path / "best.pt"
    saved.save(path)
    weights = next(saved.network.parameters()).detach()
    content = bytearray(path.read_bytes())
    content[content.index(weights.numpy().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(LabError, match="damaged"):
        load_checkpoint(path)
    weights[0] = torch.nan
    saved.save(path)
    with pytest.raises(LabError, match="not finite"):
        load_checkpoint(path)
