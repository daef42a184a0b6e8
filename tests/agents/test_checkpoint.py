import os

import pytest
import torch

from flatland_rl_lab.agents.checkpoint import Checkpoint, load_checkpoint
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks import CprMask

SETUP = Setup.of(CprMask(max_detour=7), TreeObservation(1), "thesis", action_mapping=False, patience=2)
NETWORK = NetworkConfig("concatenated", width=8, layers=3)


@pytest.fixture
def saved(tmp_path):
    Checkpoint("dqn", SETUP, NETWORK, NETWORK.build(SETUP, seed=5), {"seed": 5}).save(tmp_path / "best.pt")
    return tmp_path / "best.pt"


def test_a_checkpoint_brings_back_its_settings_and_weights(saved):
    loaded = load_checkpoint(saved.parent)
    assert (loaded.setup, loaded.network_config, loaded.notes) == (SETUP, NETWORK, {"seed": 5})
    observations = torch.rand(3, *SETUP.observation.space().shape)
    assert torch.equal(loaded.network(observations), NETWORK.build(SETUP, seed=5)(observations))


def rewrite(**changes):
    return lambda path: torch.save(torch.load(path) | changes, path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no such checkpoint"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:2000]), "cut short"),
        (lambda path: path.write_text("case,seed\n"), "not a checkpoint"),
        (lambda path: torch.save({"weight": torch.zeros(1)}, path), "not a flatland-rl-lab checkpoint"),
        (rewrite(format=99), "format 99 needs a newer"),
        (rewrite(observation_layout=99), "layout 99 needs a newer"),
        (rewrite(weights={}), "damaged"),
        (rewrite(setup=None), "damaged"),
    ],
)
def test_a_bad_checkpoint_is_named_with_the_cause(saved, damage, message):
    damage(saved)
    with pytest.raises(LabError, match=f"best.pt: .*{message}"):
        load_checkpoint(saved)


def test_loading_runs_no_code(saved):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(saved.parent / "made"),)

    rewrite(notes=MakesAFolder())(saved)
    with pytest.raises(LabError, match="not a checkpoint"):
        load_checkpoint(saved)
    assert not (saved.parent / "made").exists()
