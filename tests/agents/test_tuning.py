"""Tuning on the team's score, which follows the schedule of the DQN and of IPPO."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn.utils import parameters_to_vector

import flatland_rl_lab as lab
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.agents.learners.ippo import IppoConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.agents.tuning.directions import find_directions, tuned_weights
from flatland_rl_lab.agents.tuning.evolution import Evolution, TuningConfig, set_weights, weights_of
from flatland_rl_lab.agents.tuning.trials import survey
from flatland_rl_lab.envs.rules import play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.scenarios import Train
from flatland_rl_lab.workers import LocalExecutor
from tests.agents.test_dqn import QUICK, trained
from tests.agents.test_resume import training, weights
from tests.maps import EAST, LINE, SMALL_POOL, drawn

SETUP, CPU = Setup.of(task="interlocked"), torch.device("cpu")
TUNING = TuningConfig(enabled=True, scenarios=2, directions=2)
LENGTHS = {"decisions": 6000, "schedule": 640, "tuning": TUNING}
DQN, IPPO = replace(QUICK, **LENGTHS), IppoConfig(**LENGTHS, envs=4, rollout=32, policy_temperature=0.5)


def test_a_slow_train_learns_to_let_a_fast_one_pass_its_start():
    """Waiting costs the slow one time, and gains it nothing."""
    trains = Train((0, 1), EAST, (0, 6)), Train((0, 2), EAST, (0, 6), speed=0.125)
    scenario, network = drawn(LINE, *trains, max_steps=60), NetworkConfig().build(SETUP, seed=0)
    with torch.no_grad():
        network.head_biases[:] = torch.tensor([0.4, 0, 0])  # always go
    before = play(network_rule(network), SETUP, [scenario])[0]
    config = TuningConfig(scenarios=8, directions=2, noise=0.5, rate=0.1)
    evolution = Evolution(config, Task(SETUP, Listed([scenario]), 0, CPU), network, 0.0, True)
    for _ in range(10):
        evolution.generation()
    after = play(network_rule(network), SETUP, [scenario])[0]
    assert after.arrived == 2
    assert after.mean_arrival < 0.9 * before.mean_arrival


def test_each_kind_of_decision_has_directions_that_change_its_margins_by_the_noise_and_leave_the_others():
    network, count = load_checkpoint(shipped_checkpoint("interlocked")).network, 3
    scenarios = [SMALL_POOL(np.random.default_rng(seed)) for seed in range(12)]
    parts, decisions = survey(network_rule(network), SETUP, scenarios, 0)
    observations, allowed, at_home = (torch.from_numpy(np.concatenate(each)) for each in zip(*parts, strict=True))
    assert len(observations) == decisions
    assert torch.equal(at_home, observations[:, 0] == 0)
    directions = find_directions(network, parts, count, torch.Generator())

    centre, outputs = weights_of(network), network(observations).detach()
    best, actions = outputs.masked_fill(~allowed, -torch.inf).topk(2)
    margins, may_stop, changes = best[:, 0] - best[:, 1], (actions == 2).any(dim=1), []
    for direction in directions:
        set_weights(network, centre + 0.01 * direction)
        changes.append((network(observations).detach() - outputs).gather(1, actions).diff().flatten() / 0.01)
    variances = torch.stack(changes).square().unflatten(0, (3, count)).sum(dim=1)
    for own, kind in enumerate([may_stop & at_home, may_stop & ~at_home, ~may_stop]):
        close = kind & (margins < margins[kind].quantile(0.25))
        assert variances[:, close].mean(dim=1).sqrt().tolist() == pytest.approx(np.eye(3)[own], abs=0.35)


def test_of_a_large_network_the_last_tensors_that_fit_are_tuned_but_none_that_is_frozen():
    network = NetworkConfig(width=512).build(SETUP)
    network.biases.requires_grad_(False)
    names = {id(tensor): name for name, tensor in network.named_parameters()}
    assert [names[id(each)] for each in tuned_weights(network)] == ["head_biases", "heads", "read_shared"]


@pytest.mark.parametrize("config", [DQN, IPPO], ids=["dqn", "ippo"])
def test_tuning_begins_where_the_schedule_ends_and_resumes_exactly(tmp_path, config):
    def run(folder, **changes):
        (each := training(tmp_path / folder, replace(config, **changes), SETUP, None)).run()
        return weights(tmp_path / folder), each.learner

    untuned, _ = run("untuned", decisions=640, tuning=TuningConfig())
    assert torch.equal(run("parts", decisions=640)[0], untuned)
    halfway, _ = run("parts", decisions=641)
    whole, learner = run("whole")
    resumed, again = run("parts")
    assert torch.equal(resumed, whole)
    assert again.decisions == learner.decisions == 640 + learner.evolution.decisions
    assert not torch.equal(untuned, halfway)
    assert not torch.equal(halfway, whole)


def test_two_workers_tune_to_the_weights_of_one(tmp_path):
    training(tmp_path / "one", DQN, SETUP, None).run()
    with LocalExecutor().start(2) as workers:
        training(tmp_path / "two", DQN, SETUP, None, workers).run()
    assert torch.equal(weights(tmp_path / "two"), weights(tmp_path / "one"))


@pytest.mark.parametrize(
    ("network", "setup"),
    [
        ("recurrent", SETUP),
        ("transformer", Setup.of(task="free", observation="tokens")),
        ("concatenated", Setup.of(task="cpr", action_mapping=False, decisions_only=False)),
    ],
)
def test_any_network_is_tuned_on_any_task(network, setup):
    config, maps = replace(IPPO, network=NetworkConfig(network, 16), decisions=1), replace(SMALL_POOL, max_trains=6)
    learner = trained(replace(config, schedule=1, tuning=replace(TUNING, scenarios=4, noise=1.0)), setup, maps)
    before = parameters_to_vector(learner.policy_network.parameters()).clone()
    metrics = learner.learn(learner.decisions + 1)
    after = parameters_to_vector(learner.policy_network.parameters())
    assert 0 < (after - before).abs().max() < 10
    assert 0 < metrics["episodes/mean_arrival"] <= 1


def test_a_run_says_when_tuning_begins_and_warns_that_it_ignores_a_changed_reward(tmp_path, capsys, caplog):
    tuning = {"scenarios": 2, "directions": 2}
    short = {"task": "interlocked", "experiment": "smoke", "workers": 1, "agent": {"tuning": tuning}}
    lab.train(**short, schedule=1000, decisions=1000, reward={"blame": 0}, out=tmp_path / "untuned")
    assert "Tuning" not in capsys.readouterr().out + caplog.text
    lab.train(**short, schedule=1000, decisions=2000, reward={"blame": 0}, out=tmp_path / "tuned")
    assert "Tuning: on the team's score, from decision 1,000" in capsys.readouterr().out
    assert "agent.tuning.enabled=false" in caplog.text


@pytest.mark.parametrize(
    ("setting", "value"), [("scenarios", 0), ("directions", 0), ("noise", 0), ("rate", 2), ("clip", 0)]
)
def test_a_bad_setting_is_named(setting, value):
    with pytest.raises(LabError, match=f"agent.tuning.{setting}"):
        TuningConfig(**{setting: value})
