"""Every learner on a device, against the CPU. ``make test-gpu`` names a real one in ``FLATLAND_LAB_DEVICE``.

Otherwise torch's lazy device stands in: it computes on the CPU, but refuses CPU tensors and ``numpy()``.
All is on one task, so that little has to be compiled.
"""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn
from torch.optim.optimizer import register_optimizer_step_post_hook

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.experience.replay import ReplayConfig
from flatland_rl_lab.agents.learners import AGENTS
from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import DqnConfig, ImitationConfig
from flatland_rl_lab.agents.learners.ippo import IppoConfig
from flatland_rl_lab.agents.learners.ppo import PpoConfig
from flatland_rl_lab.agents.learners.tabular import TabularConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.network.copies import copy_of, moved
from flatland_rl_lab.agents.training import Task, Training
from flatland_rl_lab.agents.updates import IppoLoss
from flatland_rl_lab.agents.updates.loss import LossConfig
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.envs.observations import TokensObservation
from flatland_rl_lab.envs.rules import play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.teacher.demonstrations import DECISION, LAST, Demonstrations
from tests.maps import EAST, PASSING_LOOP, WEST, drawn
from tests.waits import lazy_device, waits_between_steps

NAME, CPU = os.environ.get("FLATLAND_LAB_DEVICE", "lazy"), torch.device("cpu")
SETUP = Setup.of(task="interlocked")
PAIR = Train((1, 1), EAST, (1, 7)), Train((1, 6), WEST, (1, 0))
MAPS = Listed([drawn(PASSING_LOOP, *PAIR, max_steps=25), drawn(PASSING_LOOP, *PAIR, *PAIR, max_steps=25)])


class Leaky(nn.Module):
    """A user's network with a memory, and with a tensor that ``Module.to`` would leave behind."""

    memory_size = 4

    def __init__(self, observation_space, action_space):
        super().__init__()
        self.read, self.head, self.decay = nn.Linear(observation_space.shape[0], 4), nn.Linear(4, 3), torch.rand(4)

    def forward(self, observations, memory):
        memory = self.decay * memory + self.read(observations).tanh()
        return self.head(memory), memory


class WithAnAxis(IppoLoss):
    """The same loss for the stand-in, which cannot differentiate a number times a tensor that has no axis."""

    def __call__(self, batch):
        value, entropy = self.value_loss(batch).reshape(1), batch.entropy.reshape(1)
        return self.policy_loss(batch) + batch.value_weight * value - batch.entropy_weight * entropy


PLAIN = {"envs": 4, "rollout": 12, "decisions": 144, "batch_size": 24, "accelerate": False}
DQN = DqnConfig(**PLAIN, schedule=144, warmup=48, decisions_per_update=16, replay=ReplayConfig(1000))
IPPO = IppoConfig(**PLAIN, schedule=144, loss=LossConfig(f"{__name__}.WithAnAxis" if NAME == "lazy" else "default"))
CASES = {
    "dqn": DQN,
    "dqn_prioritized_with_lessons": replace(DQN, replay=ReplayConfig(1000, True), imitation=ImitationConfig(2)),
    "dqn_transformer": replace(DQN, network=NetworkConfig("transformer", 16)),
    "ippo": replace(IPPO, critic="episode", cooperation=1.0),
    "ippo_own_memory": replace(IPPO, network=NetworkConfig(name=f"{__name__}.Leaky"), sequence_length=2),
    "ippo_recurrent": replace(IPPO, network=NetworkConfig("recurrent", 16)),
    "ippo_transformer": replace(IPPO, network=NetworkConfig("transformer", 16)),
    "ippo_soap": replace(IPPO, optimizer=OptimizerConfig("soap", {"period": 2})),
    "bc": BcConfig(decisions=144, batch_size=24, accelerate=False),
    "ppo": PpoConfig(**PLAIN, returns="train", epochs=1),
    "tabular": TabularConfig(decisions=50),
}
NOT_REPEATABLE = ("ippo_soap", "ppo")
"""SOAP's first bases are any of many, and Stable-Baselines3 draws its actions by the device's own generator."""
NOT_ON_LAZY = ("dqn_transformer", "ippo_recurrent", "ippo_transformer", "ppo", "tabular")
"""The stand-in lacks operations that they need."""
HERE = [name for name in CASES if NAME != "lazy" or name not in NOT_ON_LAZY]


@pytest.fixture
def device():
    if NAME != "lazy":
        yield torch.device(NAME)
        return
    with register_optimizer_step_post_hook(lambda *_: torch._lazy.mark_step()):
        yield lazy_device()


def setup_for(config):
    return replace(SETUP, observation=TokensObservation()) if config.network.reads_tokens else SETUP


def case(name, folder):
    """Those that imitate are shown a train that always takes its first allowed action."""
    if name not in ("bc", "dqn_prioritized_with_lessons"):
        return CASES[name]
    step = lab.batch_env(MAPS, 20, task="interlocked").reset(seed=0)
    decisions = np.array([(label, -1.0, 1, LAST, label) for label in step.masks.argmax(axis=1)], DECISION)
    Demonstrations(step.observations, step.masks, decisions, 1).save(folder / "shown.npz")
    return replace(CASES[name], demonstrations=str(folder / "shown.npz"))


def train(folder, config, device, threads=1 if NAME == "lazy" else 4):
    folder.mkdir(exist_ok=True)
    task = Task(setup_for(config), MAPS, 0, device, resumed=(folder / "last.pt").exists(), threads=threads)
    run = Training(config.learner(task), ValidationConfig(2, 1, False), folder)
    run.restore()
    run.run()
    return run.learner


def flat(network):
    return torch.cat([parameter.detach().cpu().flatten() for parameter in network.parameters()])


def test_every_learner_has_a_case():
    assert {config.name for config in CASES.values()} == set(AGENTS)


@pytest.mark.parametrize("name", HERE)
def test_training_on_the_device_comes_to_the_weights_and_the_choices_of_the_cpu(tmp_path, name, device):
    config = case(name, tmp_path)
    learner = train(tmp_path / "device", config, device)
    setup, saved = setup_for(config), load_checkpoint(tmp_path / "device" / "last.pt")
    assert saved.notes["device"].startswith(str(device))
    if name != "tabular":
        assert {parameter.device.type for parameter in learner.network.parameters()} == {device.type}
        moved_by = (flat(learner.network) - flat(config.network.build(setup))).abs().mean()
        assert moved_by > 0
    if name not in NOT_REPEATABLE:
        differs = (flat(learner.network) - flat(train(tmp_path / "cpu", config, CPU).network)).abs().mean()
        assert differs == 0 if name == "tabular" else differs < 0.1 * moved_by
    rules = (network_rule(moved(copy_of(saved.network), where), 1.0, compiled=False) for where in (device, CPU))
    on_device, on_cpu = (play(rule, setup, MAPS.scenarios) for rule in rules)
    assert on_device == on_cpu


@pytest.mark.parametrize("name", [name for name in HERE if name != "tabular"])
def test_a_run_moves_between_the_cpu_and_the_device(tmp_path, name, device):
    config = case(name, tmp_path)
    for folder, places in ("moved", (CPU, device, CPU)), ("stayed", (CPU, CPU, CPU)):
        for stage, where in enumerate(places, start=1):
            learner = train(tmp_path / folder, replace(config, decisions=48 * stage + 48), where)
            assert learner.decisions == 48 * stage + 48
            assert {parameter.device.type for parameter in learner.network.parameters()} == {where.type}
    ours, theirs = (flat(load_checkpoint(tmp_path / each / "last.pt").network) for each in ("moved", "stayed"))
    moved_by = (ours - flat(config.network.build(setup_for(config)))).abs().mean()
    assert moved_by > 0
    assert name in NOT_REPEATABLE or (ours - theirs).abs().mean() < 0.1 * moved_by


@pytest.mark.parametrize("name", ["dqn", "ippo_recurrent"])
def test_collectors_on_threads_come_to_the_weights_of_one_thread(tmp_path, monkeypatch, name):
    """The lazy device cannot be shared by threads, so the CPU is taken for a device."""
    monkeypatch.setattr(Task, "acts_on_device", True)
    device, before = CPU if NAME == "lazy" else torch.device(NAME), threading.enumerate()
    config = replace(CASES[name], envs=32, collectors=2, rollout=6, decisions=768, batch_size=64)
    alone = train(tmp_path / "alone", config, device, threads=1)
    together = train(tmp_path / "together", config, device, threads=4)
    assert len(together.collectors._threads) == 2
    assert not [each for each in threading.enumerate() if each not in before and "Executor" in each.name]
    torch.testing.assert_close(flat(together.network), flat(alone.network))
    for threads in 1, 4:
        for decisions in 384, 768:
            train(tmp_path / str(threads), replace(config, decisions=decisions), device, threads)
    torch.testing.assert_close(*(flat(load_checkpoint(tmp_path / each / "last.pt").network) for each in "14"))


def test_a_users_function_is_never_called_from_two_threads(monkeypatch):
    monkeypatch.setattr(Task, "acts_on_device", True)
    callers = set()

    def maps(rng):
        callers.add(threading.get_ident())
        return MAPS(rng)

    replace(DQN, collectors=2).learner(Task(SETUP, maps, 0, CPU, threads=4)).learn(96)
    assert callers == {threading.get_ident()}


@pytest.mark.skipif(NAME == "cpu", reason="the CPU's arrays are NumPy's")
def test_the_replay_memory_the_rollout_and_the_memories_stay_on_the_device(tmp_path, device):
    assert train(tmp_path / "dqn", DQN, device).replay.observations.device.type == device.type
    learner = CASES["ippo_own_memory"].learner(Task(SETUP, MAPS, 0, device))
    learner.learn(48)
    experience = learner.collectors.gather()
    held = experience.column("observations"), experience.column("memories"), learner.collectors.states[0].memories
    assert {each.device.type for each in held} == {device.type}


@pytest.mark.skipif(NAME == "cpu", reason="the CPU waits for nothing")
@pytest.mark.parametrize(
    ("name", "most"), [("dqn", 2), ("dqn_prioritized_with_lessons", 2), ("ippo", 0), ("ippo_own_memory", 0), ("bc", 1)]
)
def test_a_gradient_step_waits_for_the_device_at_most_twice(tmp_path, name, most, device):
    """Every step is counted, but for the first of those that follow a rollout, which collecting comes before."""
    config = case(name, tmp_path)
    config = replace(config, epochs=3) if config.name == "ippo" else config
    learner = config.learner(Task(SETUP, MAPS, 0, device))
    learner.prepare()
    learner.learn(96)
    with waits_between_steps(device) as waits:
        learner.learn(144)
    assert len(waits) >= 2
    assert max(waits[1:]) == most


@pytest.mark.skipif(NAME == "cpu", reason="the CPU waits for nothing")
def test_the_count_of_waits_misses_no_kind(device):
    weight = torch.ones(3, device=device, requires_grad=True)
    optimizer, there = torch.optim.SGD([weight], 0.1), torch.ones(3, device=device)
    kinds = [there.cpu, there.tolist, there[0].item, there[0].__bool__, there.nonzero, lambda: torch.ones(2).to(device)]
    kinds += [
        lambda: there[np.array([0, 1])],
        lambda: there[there > 0],
        lambda: torch.tensor([1.0, 2.0], device=device),
    ]
    with waits_between_steps(device) as waits:
        for wait in [*kinds, lambda: there + 1]:
            wait()
            optimizer.step()
    assert [count > 0 for count in waits] == [True] * len(kinds) + [False]
