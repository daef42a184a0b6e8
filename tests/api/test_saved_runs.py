"""What a user's network computed in training, it computes after loading; or the user is told why not."""

import os
import signal
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import torch
from torch import nn

import flatland_rl_lab as lab
from flatland_rl_lab._plugins import registry
from flatland_rl_lab._plugins.fingerprints import fingerprint
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.core import rounds
from tests.agents.test_resume import weights
from tests.api.test_argument_forms import CASE

CELL = """
class Net(nn.Module):
    {comment}
    def __init__(self, observation_space, action_space):
        super().__init__()
        self.first, self.last = nn.Linear(observation_space.shape[0], 8), nn.Linear(8, action_space.n)

    def forward(self, observations):
        return self.last(torch.{activation}(SCALE * self.first(observations)))
"""
SHORT = {"teacher": None, "decisions": 200, "validation.times": 1}


@pytest.fixture
def define(monkeypatch):
    """Run a cell of a notebook, and return the class that it defines."""
    monkeypatch.setitem(sys.modules, "notebook", notebook := ModuleType("notebook"))

    def define(activation="relu", scale=1, comment=""):
        vars(notebook).update(nn=nn, torch=torch, SCALE=scale)
        exec(CELL.format(activation=activation, comment=comment), vars(notebook))
        return notebook.Net

    return define


def outputs(run, network=None):
    features = load_checkpoint(run.folder).setup.observation.stored_length
    return (network or run.network).eval()(torch.linspace(0, 1, 5 * features).reshape(5, features))


def as_in_a_new_process():
    registry._fingerprints.clear()
    registry.known.clear()


def test_a_run_keeps_its_own_class_when_the_name_is_defined_again(train, define, caplog):
    old = define("relu")
    first = train(network=old, **SHORT)
    before, new = outputs(first), define("tanh")
    second = train(network=new, **SHORT)
    assert (type(first.network), type(second.network)) == (old, new)
    assert torch.equal(outputs(first), before)
    assert type(train(network=old, **SHORT).network) is old
    assert type(train(resume=first.folder, decisions=400).network) is old
    assert lab.evaluate(first, CASE, engine="twin", baselines=[], workers=1)["arrived"].item() == 2
    assert not [message for message in caplog.messages if "notebook" in message]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [({"activation": "tanh"}, "has changed"), ({"scale": 2}, "does not compute"), ({"comment": '"""Mine."""'}, None)],
)
def test_in_a_new_process_a_change_that_matters_gets_a_warning(train, define, caplog, edit, expected):
    run = train(network=define(), **SHORT)
    as_in_a_new_process()
    define(**edit)
    caplog.clear()
    load_checkpoint(run.folder)
    assert expected in caplog.text if expected else not caplog.text


def test_classes_that_differ_in_what_they_capture_have_different_fingerprints():
    def make(activation):
        class Net(nn.Module):
            def forward(self, observations):
                return activation(observations)

        return Net

    assert fingerprint(make(torch.relu)) == fingerprint(make(torch.relu)) != fingerprint(make(torch.tanh))


class Projecting(nn.Module):
    def __init__(self, observation_space, action_space):
        super().__init__()
        self.register_buffer("projection", torch.randn(observation_space.shape[0], 8), persistent=False)
        self.shift = torch.from_numpy(np.random.default_rng().random(8, np.float32))
        self.last = nn.Linear(8, action_space.n)

    def forward(self, observations):
        if self.training:
            Projecting.trained = self
        return self.last(observations @ self.projection + self.shift)


def test_tensors_outside_the_state_dict_are_kept(train):
    run = train(network=Projecting, seed=1, **SHORT)
    assert torch.equal(outputs(run), outputs(run, Projecting.trained))
    later = train(network=Projecting, seed=2, **SHORT | {"agent.start_from": run.checkpoint})
    resumed = train(resume=run.folder, decisions=400)
    for other in later, resumed:
        assert torch.equal(other.network.projection, run.network.projection)
        assert torch.equal(other.network.shift, Projecting.trained.shift)


class Unusual(nn.Module):
    def __init__(self, observation_space, action_space, kind):
        super().__init__()
        self.first, self.last = nn.Linear(observation_space.shape[0], 8), nn.Linear(8, action_space.n)
        if kind == "spectral_norm":
            nn.utils.spectral_norm(self.first)
        if kind in ("float64", "float16"):
            self.to(getattr(torch, kind))

    def forward(self, observations):
        self.features = [self.first(observations).relu()]
        self.kept = self.features[0]
        return self.last(self.kept)


@pytest.mark.parametrize("agent", ["dqn", "ippo"])
@pytest.mark.parametrize("kind", ["keeps an activation", "spectral_norm", "float64"])
def test_an_unusual_network_trains_and_loads(train, agent, kind, caplog):
    run = train(agent=agent, network=partial(Unusual, kind=kind), **SHORT | {"agent.rollout": 16})
    assert run.metrics["train/loss"].notna().any()
    assert outputs(run).isfinite().all()
    assert "Unusual" not in caplog.text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"optimizer": torch.optim.LBFGS}, "LBFGS needs a closure"),
        ({"optimizer": torch.optim.SparseAdam}, "SparseAdam cannot train this network"),
        ({"network": partial(Unusual, kind="float16")}, "use float32"),
    ],
)
def test_what_cannot_train_is_refused_in_one_sentence(train, given, message):
    with pytest.raises(lab.LabError, match=message):
        train(**SHORT | given)
    assert not Path("runs").exists()


@pytest.mark.parametrize(("value", "ends"), [(0, False), ("", False), (False, True), (np.False_, True)])
def test_only_false_ends_a_run(train, value, ends):
    assert (train(callback=lambda _: value, **SHORT).metrics.index.max() < 200) == ends


@pytest.mark.parametrize("agent", ["dqn", "ippo"])
def test_averaged_weights_resume_exactly_and_differ_from_the_latest(train, agent):
    settings = SHORT | {"agent": agent, "agent.averaging": 0.5, "agent.rollout": 16, "agent.envs": 4, "decisions": 640}
    whole, latest = train(**settings), train(**settings | {"agent.averaging": 0.0})
    train(**settings | {"decisions": 320, "out": "parts"})
    assert torch.equal(weights(train(resume="parts", decisions=640).folder), weights(whole.folder))
    assert not torch.equal(weights(whole.folder), weights(latest.folder))
    saved = load_checkpoint(whole.folder / "last.pt").learner["state"]["average"]["latest"]
    assert torch.equal(saved["heads"], load_checkpoint(latest.folder / "last.pt").network.heads)


def test_apples_gpu_follows_the_seed_and_is_put_back(monkeypatch):
    calls = []
    monkeypatch.setattr(torch.mps, "get_rng_state", lambda: "before")
    monkeypatch.setattr(torch.mps, "set_rng_state", calls.append)
    monkeypatch.setattr(torch.mps, "manual_seed", calls.append)
    with seeded(7, torch.device("mps")):
        assert calls == [7]
    assert calls == [7, "before"]


def test_changing_the_working_folder_loses_nothing(train, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    table = lab.evaluate("greedy", CASE, mask="timed", out="scores", workers=1)
    run = train(callback=lambda _: os.chdir(tmp_path / "elsewhere"), out="run", **SHORT)
    assert run.checkpoint == tmp_path / "run" / "best.pt"
    assert run.checkpoint.is_file()
    assert Path(table.attrs["folder"], "results.csv").is_file()
    assert not list(Path().iterdir())


def interrupted_in_numba(*_):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as interrupt:
        raise SystemError("returned a result with an exception set") from interrupt


def test_ctrl_c_is_a_keyboard_interrupt_wherever_it_strikes(train, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        train(callback=interrupted_in_numba, **SHORT)
    with pytest.raises(KeyboardInterrupt):
        lab.evaluate(interrupted_in_numba, CASE, baselines=[])
    monkeypatch.setattr(rounds, "ask", interrupted_in_numba)
    with pytest.raises(KeyboardInterrupt):
        lab.env(CASE).reset()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
