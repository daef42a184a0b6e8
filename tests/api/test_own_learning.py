"""A user's own network, loss, optimiser and features."""

import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from torch import nn

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint, load_weights, shipped_checkpoint
from flatland_rl_lab.agents.network import NetworkConfig, PartitionedNetwork
from flatland_rl_lab.agents.updates import BcLoss, DqnLoss
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import CompiledObservation, ExtendedTree, TreeObservation
from flatland_rl_lab.envs.setup import Setup
from tests.agents.test_resume import weights
from tests.api.conftest import TINY
from tests.api.test_saved_runs import as_in_a_new_process
from tests.api.test_train import DRAWN

MINE = """
from torch import nn
from flatland_rl_lab.agents.updates import DqnLoss

class Net(nn.Sequential):
    def __init__(self, observation_space, action_space, width=5, bias=True):
        super().__init__(nn.Linear(observation_space.shape[0], width, bias), nn.Linear(width, action_space.n))

class Squared(DqnLoss):
    def td_loss(self, q_values, td_target):
        return (q_values - td_target) ** 2
"""


class Dropping(nn.Module):
    modes = set()  # noqa: RUF012

    def __init__(self, observation_space, action_space, width=8):
        super().__init__()
        inputs, self.unused = observation_space.low.size, nn.Linear(1, 1)
        self.shape = observation_space.shape
        self.layers = nn.Sequential(
            nn.Flatten(), nn.Linear(inputs, width), nn.Dropout(), nn.Linear(width, action_space.n)
        )

    def forward(self, observations):
        assert observations.shape[1:] == self.shape
        self.modes.add((self.training, torch.is_grad_enabled()))
        return self.layers(observations)


@pytest.mark.parametrize("agent", ["dqn", "bc", "ppo"])
def test_a_network_learns_with_dropout_and_acts_without(train, agent, monkeypatch):
    monkeypatch.setattr("flatland_rl_lab.api.runner.training.check_learnable", lambda *_: None)  # it probes a copy
    Dropping.modes.clear()
    run = train(agent=agent, network=partial(Dropping, width=6), optimizer=partial(torch.optim.AdamW, weight_decay=0.1))
    assert Dropping.modes == {(True, True), (False, False)}
    assert (type(run.network), run.network.training, run.network.layers[1].out_features) == (Dropping, False, 6)
    saved = load_checkpoint(run.folder / "last.pt").learner["state"]["optimizer"]
    assert saved["param_groups"][0]["weight_decay"] == 0.1
    table = lab.evaluate(run, DRAWN[0], engine="twin", baselines=[], workers=1)
    assert table["agent"].tolist() == [agent]


@pytest.mark.parametrize("optimizer", ["adam", torch.optim.RMSprop])
def test_a_run_with_dropout_resumes_exactly(train, optimizer):
    whole = train(network=Dropping, optimizer=optimizer)
    train(network=Dropping, optimizer=optimizer, decisions=300, out="parts")
    assert torch.equal(weights(train(resume="parts", decisions=600).folder), weights(whole.folder))


def test_a_network_is_given_the_global_observation_as_its_space_has_it(train):
    run = train(network=Dropping, observation="global", teacher=None, decisions=200, maps=DRAWN[0])
    assert len(run.network.shape) == 3


def test_a_subclasss_own_forward_runs_in_training_in_workers_and_in_evaluation(train):
    class Reluctant(PartitionedNetwork):
        def forward(self, observations):
            return super().forward(observations) + torch.tensor([0, 0, 1e3])

    run = train(network=Reluctant, mask="timed", workers=2)
    metrics = run.metrics.iloc[-1]
    assert metrics["train/q_value"] > 100
    assert metrics["validation/mean_arrival"] > 1.5 * metrics["validation_greedy/mean_arrival"]
    stopping = lab.as_policy(lambda _, masks: np.where(masks[:, 2], 2, masks.argmax(axis=1)))
    ours, same = (lab.evaluate(each, DRAWN[:2], engine="twin", baselines=[], workers=2) for each in (run, stopping))
    assert ours["mean_arrival"].tolist() == pytest.approx(same["mean_arrival"].tolist(), rel=0.2)


@dataclass(frozen=True)
class Scaled(DqnLoss):
    factor: float = 1.0

    def __call__(self, batch):
        return self.factor * super().__call__(batch)


def test_the_loss_that_is_given_is_the_one_minimised(train):
    untrained = weights(train(**{"agent.learning_rate": 0, "agent.final_learning_rate": 0}).folder)
    assert torch.equal(weights(train(loss=Scaled(0.0)).folder), untrained)
    in_torch = {"agent.accelerate": False}  # which also acts in torch, with other random numbers
    assert torch.equal(weights(train(loss=Scaled(), **in_torch).folder), weights(train(**in_torch).folder))
    pushed = train(loss=lambda batch: -batch.q_values.mean())
    assert pushed.metrics["train/q_value"].iloc[-1] > 0.3
    cloned = train(agent="bc", loss=lambda batch: BcLoss()(batch) + 100)
    assert cloned.metrics["train/loss"].min() > 100


def test_a_setting_of_ones_own_network_may_be_named_like_a_built_in_one(run, monkeypatch):
    Path("mine_deep.py").write_text(MINE.replace("bias=True", "bias=True, blocks=1"))
    monkeypatch.setattr(sys, "path", sys.path.copy())
    own = "network=mine_deep.Net", "+agent.network.blocks=3"
    status, printed = run("train", *(f"{key}={value}" for key, value in TINY.items()), *own, "out=out")
    assert status == 0, printed
    assert load_checkpoint("out").network_config.settings["blocks"] == 3


def test_the_command_takes_them_by_import_path_and_no_saved_file_imports_them(run, case_folder, monkeypatch):
    Path("mine_own.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    own = "agent.network.name=mine_own.Net", "+agent.network.bias=false", "agent.loss.name=mine_own.Squared"
    status, printed = run("train", *(f"{key}={value}" for key, value in TINY.items()), *own, "out=out")
    assert status == 0, printed
    assert load_checkpoint("out").network_config.settings == {"width": 5, "bias": False}
    evaluate = "evaluate", "checkpoint=out", "cases=cases", "workers=1", "baselines=[]"
    for command in (evaluate, ("train", "resume=out", "agent.decisions=700", "workers=1")):
        del sys.modules["mine_own"]
        as_in_a_new_process()
        assert "pass plugins=[mine_own]" in run(*command)[1]
        assert "mine_own" not in sys.modules
        assert run(*command, "plugins=[mine_own]")[0] == 0
    del sys.modules["mine_own"]


def test_a_saved_config_cannot_name_any_function_as_its_loss(train):
    config = train(out="out").folder / "config.yaml"
    config.write_text(config.read_text().replace("name: default", "name: shutil.rmtree"))
    with pytest.raises(lab.LabError, match=r"shutil\.rmtree is not a subclass"):
        train(resume="out", decisions=700)


class OneOutput(nn.Linear):
    def __init__(self, observation_space, action_space):
        super().__init__(observation_space.shape[0], 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"network": OneOutput}, r"shape \(2, 3\), not \(2, 1\)"),
        ({"network": nn.Linear(1, 1)}, "not an instance of Linear"),
        ({"network": partial(Dropping, depth=2)}, "agent.network: .*depth"),
        ({"network": dict}, "not a subclass of torch"),
        ({"loss": lambda batch: batch.q_values}, "agent.loss must return one number"),
        ({"optimizer": partial(torch.optim.SGD, lr=1)}, r"agent\.learning_rate"),
    ],
)
def test_a_part_that_does_not_fit_is_named(train, given, message):
    with pytest.raises(lab.LabError, match=message):
        train(**given)


class Numbered(ExtendedTree):
    train_count, branch_count = 2, 1

    def train_features(self, view, train):
        return [train / 100, 1e6]

    def branch_features(self, view, train, branch):
        return [branch + 1]


def asked(observation):
    dispatch = Dispatch(Setup(observation=observation))
    for env, scenario in enumerate(DRAWN):
        dispatch.start(env, scenario, 0)
    return dispatch, (pending := dispatch.ask()), dispatch.observe(pending)


def test_added_features_follow_the_trees_own_and_a_shipped_checkpoint_carries_over():
    shipped = load_checkpoint(shipped_checkpoint("timed"))
    (_, pending, extended), plain = asked(Numbered(horizon=4)), asked(shipped.setup.observation)[2]
    named = extended.view(Numbered().fields)[:, 0]
    assert np.allclose(named["extra"], [[train / 100, 10] for train in pending.trains])
    assert np.array_equal(named["branches"]["extra"][..., 0], named["branches"]["sections"]["exists"][..., 0] * [1, 2])
    network = NetworkConfig().build(Setup(observation=Numbered()))
    load_weights(shipped_checkpoint("timed"), network, Numbered())
    assert torch.allclose(network(torch.from_numpy(extended)), shipped.network(torch.from_numpy(plain)), atol=1e-5)


def test_a_checkpoint_of_layout_1_starts_a_run_of_layout_2():
    path, newer = Path(__file__).parents[1] / "released" / "format_1" / "run", TreeObservation(0, layout=2)
    old = load_checkpoint(path)
    network = old.network_config.build(Setup(observation=newer))
    load_weights(path, network, newer)
    before, after = (torch.from_numpy(asked(each)[2]) for each in (old.setup.observation, newer))
    assert torch.allclose(network(after), old.network(before), atol=1e-5)


class Pace(CompiledObservation):
    def space(self):
        return Box(0, 100, (2,), np.float32)

    @staticmethod
    def describe(view, train, features):
        features[0], features[1] = train, view.rail.journeys[train].steps_per_cell


class Overreaching(Pace):
    @staticmethod
    def describe(view, train, features):
        features[10**8] = 1


def test_a_compiled_observation_reads_the_present_and_has_its_indices_checked():
    _, pending, rows = asked(Pace())
    assert rows.tolist() == [
        [train, 1 / DRAWN[env].trains[train].speed] for env, train in zip(*pending[:2], strict=True)
    ]
    with pytest.raises(IndexError):
        asked(Overreaching())


def test_a_script_needs_no_main_guard(tmp_path):
    script = f"{MINE}\nimport flatland_rl_lab as lab\nprint('began')\nlab.train(network=Net, **{TINY | {'workers': 2}})"
    (tmp_path / "script.py").write_text(script)
    finished = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (finished.returncode, finished.stdout.count("began")) == (0, 1), finished.stderr


class Tempered(DqnLoss):
    seen = set()  # noqa: RUF012

    def __init__(self, tau=0.1):
        self.tau = tau

    def __call__(self, batch):
        self.seen.add(self.tau)
        return super().__call__(batch)


class Ranged(ExtendedTree):
    train_count = 1

    def __init__(self, radius=5):
        super().__init__()
        self.radius = radius

    def train_features(self, view, train):
        return [self.radius]


def test_parts_with_their_own_init_keep_their_settings(train):
    folder = train(loss=Tempered(0.5), observation=Ranged(9)).folder
    assert load_checkpoint(train(resume=folder, decisions=700).folder / "last.pt").setup.observation.radius == 9
    assert Tempered.seen == {0.5}
    assert len(lab.evaluate(folder, DRAWN[0], engine="twin", baselines=[], workers=1)) == 1


def test_a_loss_that_would_lose_a_setting_or_be_broadcast_is_refused(train):
    class Column(DqnLoss):
        def td_target(self, batch):
            return super().td_target(batch)[:, None]

    with pytest.raises(lab.LabError, match="td_target must give one number for each row"):
        train(loss=Column)
    changed = DqnLoss()
    changed.tau = 1
    with pytest.raises(lab.LabError, match="make tau an argument"):
        train(loss=changed)


class Plain(nn.Linear):
    def __init__(self, observation_space, action_space):
        super().__init__(observation_space.shape[0], action_space.n)


class CompilingItself(Plain):
    def __init__(self, observation_space, action_space):
        super().__init__(observation_space, action_space)
        self.forward = torch.compile(self.forward, backend="eager")


class KeepingAClosure(Plain):
    def __init__(self, observation_space, action_space):
        super().__init__(observation_space, action_space)
        self.forward = lambda observations: observations @ self.weight.T


class MixingRows(Plain):
    def forward(self, observations):
        return super().forward(observations - observations.mean(dim=0))


@pytest.mark.parametrize("network", [CompilingItself, KeepingAClosure])
def test_a_network_whose_copies_would_share_its_weights_is_refused(train, network):
    with pytest.raises(lab.LabError, match="would still use the original's weights"):
        train(network=network)


@pytest.mark.parametrize("network", [MixingRows, Dropping])
def test_a_network_that_mixes_the_rows_of_a_batch_gets_a_warning(train, network, caplog):
    train(network=network, teacher=None)
    assert ("unrelated decisions" in caplog.text) == (network is MixingRows)


def test_soap_trains_a_network_in_bfloat16(train):
    class Coarse(Plain):
        def __init__(self, observation_space, action_space):
            super().__init__(observation_space, action_space)
            self.bfloat16()

    assert train(network=Coarse, optimizer="soap").network.weight.dtype == torch.bfloat16


@pytest.mark.parametrize("network", [{"agent.network.width": 24, "agent.network.layers": 1}, {"network": Plain}])
def test_a_run_that_starts_from_another_takes_its_network(train, network):
    first = train(**network)
    second = train(agent="ippo", start_from=first, **{"agent.envs": 4, "agent.learning_rate": 0.0, "agent.rollout": 16})
    assert repr(second.network) == repr(first.network)
