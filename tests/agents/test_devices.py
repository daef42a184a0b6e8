"""Without a GPU, torch's lazy device stands in: it computes on the CPU, but refuses CPU tensors and ``numpy()``."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import torch._lazy.ts_backend
from torch.optim.optimizer import register_optimizer_step_post_hook

from flatland_rl_lab.agents.acting.devices import pick_device
from flatland_rl_lab.agents.acting.networks import outputs_of
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import ImitationConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import Task, Training
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.errors import LabError
from tests.agents.test_resume import MAPS, SETUP, SHORT, TEACHER, weights

TINY = replace(SHORT, decisions=200, warmup=100, imitation=ImitationConfig(pretraining=2, labelled_episodes=1))


@pytest.fixture(scope="module")
def lazy_backend():
    torch._lazy.ts_backend.init()


@pytest.fixture(
    params=["lazy", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA"))]
)
def device(request):
    if request.param != "lazy":
        yield torch.device(request.param)
        return
    request.getfixturevalue("lazy_backend")
    with register_optimizer_step_post_hook(lambda *_: torch._lazy.mark_step()):
        yield torch.device("lazy")


def train(folder, config, device):
    folder.mkdir(exist_ok=True)
    run = Training(config.learner(Task(SETUP, MAPS, 0, device, TEACHER)), ValidationConfig(1, 1, False), folder)
    run.restore()
    run.run()
    return run.learner


@pytest.mark.parametrize(
    "config",
    [TINY, replace(TINY, network=NetworkConfig("concatenated")), BcConfig(decisions=600, labelled_episodes=0)],
    ids=["dqn", "concatenated", "bc"],
)
def test_training_on_a_device_comes_to_the_weights_of_the_cpu(tmp_path, config, device):
    learner = train(tmp_path / "device", config, device)
    assert {parameter.device.type for parameter in learner.network.parameters()} == {device.type}
    train(tmp_path / "cpu", config, torch.device("cpu"))
    untrained = torch.cat([parameter.flatten() for parameter in config.network.build(SETUP).parameters()])
    moved, differs = (
        (weights(tmp_path / "device") - other).abs().mean() for other in (untrained, weights(tmp_path / "cpu"))
    )
    assert differs < 0.1 * moved


def test_a_run_moves_between_the_cpu_and_a_device(tmp_path, device):
    for stage, where in enumerate((torch.device("cpu"), device, torch.device("cpu")), start=1):
        learner = train(tmp_path, replace(TINY, decisions=150 * stage), where)
        assert {parameter.device.type for parameter in learner.network.parameters()} == {where.type}
        assert learner.updater.optimizer.state()["steps"][0] == learner.updates


def test_a_checkpoint_chooses_alike_on_a_device(device):
    checkpoint = load_checkpoint(shipped_checkpoint("timed"))
    network = checkpoint.network
    question = (
        np.random.default_rng(0).normal(size=(50, checkpoint.setup.observation.stored_length)).astype(np.float32),
        np.ones((50, 3), bool),
    )
    on_cpu = outputs_of(network)(question[0]).argmax(axis=1)
    assert np.array_equal(outputs_of(network.to(device))(question[0]).argmax(axis=1), on_cpu)


def test_a_checkpoint_whose_tensors_were_on_a_gpu_loads_without_one(tmp_path, monkeypatch):
    shipped = load_checkpoint(shipped_checkpoint("timed"))
    with monkeypatch.context() as patched:
        patched.setattr(torch.serialization, "location_tag", lambda _: "cuda:7")
        shipped.save(tmp_path / "gpu.pt")
    with pytest.raises(RuntimeError, match="CUDA"):
        torch.load(tmp_path / "gpu.pt")
    assert torch.equal(load_checkpoint(tmp_path / "gpu.pt").network.heads, shipped.network.heads)


@pytest.mark.parametrize(
    ("gpu", "network", "expected"),
    [
        ("cuda", {}, "cuda"),
        ("cuda", {"accelerated": True}, "cpu"),
        ("mps", {}, "cpu"),
        ("mps", {"large": True}, "mps"),
        (None, {"large": True}, "cpu"),
    ],
)
def test_auto_takes_a_gpu_only_where_it_should_be_faster(monkeypatch, gpu, network, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpu == "cuda")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: gpu == "mps")
    assert pick_device("auto", **network).type == expected


def test_asking_for_a_gpu_that_is_not_there_says_so(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(LabError, match=r"device=cuda: .* no such GPU"):
        pick_device("cuda")
