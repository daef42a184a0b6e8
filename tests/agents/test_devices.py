"""Which device a run takes, and what it says of that. test_on_device.py has more learners on one."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_post_hook

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting import choosers, devices
from flatland_rl_lab.agents.acting.devices import pick_device, why_gpu_is_idle
from flatland_rl_lab.agents.acting.networks import inference_of
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.agents.compiled import passes
from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import ImitationConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import Task, Training
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.errors import LabError
from tests.agents.test_resume import MAPS, SETUP, SHORT, TEACHER, weights
from tests.waits import lazy_device

TINY = replace(SHORT, decisions=200, warmup=100, imitation=ImitationConfig(pretraining=2, labelled_episodes=1))


@pytest.fixture(
    params=["lazy", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA"))]
)
def device(request):
    if request.param != "lazy":
        yield torch.device(request.param)
        return
    with register_optimizer_step_post_hook(lambda *_: torch._lazy.mark_step()):
        yield lazy_device()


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
    seen = np.random.default_rng(0).normal(size=(50, checkpoint.setup.observation.stored_length)).astype(np.float32)
    on_cpu, there = inference_of(network), inference_of(network.to(device))
    assert np.array_equal(
        there(there.put(seen), there.zeros(50, 0))[0].argmax(axis=1), on_cpu(seen, None)[0].argmax(axis=1)
    )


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


@pytest.mark.parametrize(
    ("asked", "driver", "usable", "build", "expected"),
    [
        ("auto", True, True, "13.0", "a network this small learns faster on the CPU; to use the GPU, give device=cuda"),
        ("cpu", True, True, "13.0", "device=cpu was asked for"),
        ("auto", True, False, None, "built without CUDA"),
        ("auto", True, False, "13.0", "needs a driver for CUDA 13.0"),
        ("auto", False, False, "13.0", None),
    ],
)
def test_a_gpu_that_stays_idle_is_explained(monkeypatch, asked, driver, usable, build, expected):
    monkeypatch.setattr(devices.shutil, "which", lambda _: "nvidia-smi" if driver else None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: usable)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", build)
    reason = why_gpu_is_idle(asked, pick_device(asked, accelerated=True))
    assert reason is None if expected is None else expected in reason
    if driver and not usable:
        with pytest.raises(LabError, match=expected):
            pick_device("cuda")


def test_a_card_that_is_too_old_for_this_torch_is_not_taken(monkeypatch):
    monkeypatch.setattr(devices.shutil, "which", lambda _: "nvidia-smi")
    answers = {"is_available": True, "device_count": 1, "get_device_capability": (7, 0)}
    for name, answer in (answers | {"get_arch_list": ["sm_75", "sm_90a", "sm_120", "compute_120"]}).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    with pytest.raises(LabError, match=r"needs compute capability 7\.5, not 7\.0"):
        pick_device("cuda")


@pytest.mark.parametrize(
    ("agent", "expected"),
    [
        ({}, "in use for acting and learning"),
        ({"optimizer": torch.optim.SGD}, "in use for playing"),
        ({"network": {"width": 128}}, "not in use (it needs agent.network.width=64"),
        ({"accelerate": False}, "not in use (agent.accelerate=false)"),
    ],
)
def test_a_run_prints_and_saves_its_device_and_whether_it_is_compiled(tmp_path, capsys, monkeypatch, agent, expected):
    if "not in use" in expected:  # then neither training, nor validation, nor the saved policy may call it
        for module, name in (passes, "forward"), (passes, "backward"), (choosers, "_play_on"):
            monkeypatch.setattr(module, name, None)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    short = {"name": "dqn", "envs": 2, "rollout": 64, "warmup": 64, "decisions": 512, "schedule": 512}
    where = {"task": "interlocked", "maps": MAPS, "validation": {"maps": 1, "times": 1, "unseen": False}}
    run = lab.train(agent=short | agent, device="cpu", workers=1, out=tmp_path, **where)
    run.policy.play_on_twin(replace(MAPS(np.random.default_rng(0)), max_steps=30), 0)
    saved = json.loads((tmp_path / "versions.json").read_bytes())
    said = f"Device: cpu. The GPU stays idle: device=cpu was asked for\nCompiled network: {expected}"
    assert said in capsys.readouterr().out
    assert (saved["device"], load_checkpoint(tmp_path).notes["device"]) == ("cpu", "cpu")
    assert saved["compiled_network"].startswith(expected)
