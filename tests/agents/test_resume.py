"""A run is the same however it is cut up: by resuming, by workers, or by a worker's death."""

import multiprocessing
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch

from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.experience.replay import ReplayConfig
from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import ImitationConfig
from flatland_rl_lab.agents.learners.ppo import PpoConfig
from flatland_rl_lab.agents.learners.tabular import TabularConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.training import Task, Training
from flatland_rl_lab.agents.validation import ValidationConfig
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rewards import SocialReward
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.teacher.demonstrations import LAST
from flatland_rl_lab.teacher.teacher import Teacher
from flatland_rl_lab.workers import LocalExecutor, Workers
from tests.agents.test_dqn import QUICK, trained
from tests.maps import SMALL_POOL

MAPS = replace(SMALL_POOL, malfunction_interval=100)
SETUP, TEACHER = Setup.of("timed", TreeObservation(0)), Teacher(episodes=2, iterations=5)
SHORT = replace(
    QUICK,
    decisions=3000,
    schedule=3000,
    envs=7,
    collectors=2,
    imitation=ImitationConfig(pretraining=20, labelled_episodes=6),
    replay=ReplayConfig(1000),
)


def training(folder, config, setup=SETUP, teacher=TEACHER, workers=None, times=1):
    folder.mkdir(exist_ok=True)
    learner = config.learner(Task(setup, MAPS, 0, torch.device("cpu"), teacher, workers or Workers()))
    run = Training(learner, ValidationConfig(maps=1, times=times, unseen=False), folder)
    run.restore()
    return run


def weights(folder):
    return torch.cat([tensor.flatten() for tensor in load_checkpoint(folder / "last.pt").network.parameters()])


@pytest.mark.parametrize(
    ("config", "setup", "first"),
    [
        (SHORT, SETUP, 1500),
        (SHORT, Setup.of("cpr"), 600),
        (replace(SHORT, replay=ReplayConfig(1000, prioritized=True), network=NetworkConfig(width=16)), SETUP, 1500),
        (TabularConfig(decisions=3000), Setup.of("none", "position"), 1),
    ],
    ids=["timed", "cpr", "prioritized", "tabular"],
)
def test_a_run_that_is_extended_gives_the_weights_of_the_longer_one(tmp_path, config, setup, first):
    training(tmp_path / "whole", config, setup).run()
    training(tmp_path / "parts", replace(config, decisions=first), setup).run()
    halfway = weights(tmp_path / "parts")
    training(tmp_path / "parts", config, setup).run()
    assert torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))
    assert not torch.equal(halfway, weights(tmp_path / "whole"))


def test_cloning_that_is_interrupted_gives_the_same_weights(tmp_path):
    config = BcConfig(decisions=20_000)
    training(tmp_path / "whole", config, times=2).run()
    run = training(tmp_path / "parts", config, times=2)
    learn = run.learner.learn

    def interrupted(until):
        if until > 15_000:
            raise KeyboardInterrupt
        return learn(until)

    run.learner.learn = interrupted
    with pytest.raises(KeyboardInterrupt):
        run.run()
    training(tmp_path / "parts", config, times=2).run()
    assert torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))


def test_two_workers_give_the_weights_of_one_even_if_one_is_killed(tmp_path):
    training(tmp_path / "one", SHORT).run()
    others = set(multiprocessing.active_children())
    with LocalExecutor().start(2) as workers:
        training(tmp_path / "two", replace(SHORT, decisions=1), workers=workers).run()
        run = training(tmp_path / "two", SHORT, workers=workers)
        run.learner.learn(1000)
        victim, _ = set(multiprocessing.active_children()) - others
        victim.kill()
        run.run()
    assert torch.equal(weights(tmp_path / "two"), weights(tmp_path / "one"))


def test_the_links_of_the_replay_memory_follow_one_train_of_one_episode():
    config = replace(SHORT, replay=ReplayConfig(10_000))
    replay = trained(config, SETUP, MAPS).replay
    following = replay.decisions["following"][: replay.added]
    rows = np.flatnonzero(following >= 0)
    assert len(set(following[rows])) == len(rows) > 500
    assert (following[rows] > rows).all()
    assert ((following[rows] - rows) % config.envs == 0).all()
    assert (following[:1000] == LAST).any()
    assert (following[:1000] != -1).all()


@dataclass(frozen=True)
class Souring(SocialReward):
    sour = False

    def worth(self, accounts):
        return super().worth(accounts) * (np.nan if self.sour else 1)


@pytest.mark.parametrize("config", [SHORT, PpoConfig(decisions=3000, envs=4, rollout=32, batch_size=64)])
def test_a_loss_that_is_not_finite_stops_the_run_and_leaves_the_last_good_checkpoint(tmp_path, monkeypatch, config):
    setup = replace(SETUP, reward=Souring())
    training(tmp_path, replace(config, decisions=1000), setup, None).run()
    before = [(tmp_path / name).read_bytes() for name in ("best.pt", "last.pt")]
    monkeypatch.setattr(Souring, "sour", True)
    with pytest.raises(LabError, match="the loss is not finite by decision"):
        training(tmp_path, config, setup, None).run()
    assert weights(tmp_path).isfinite().all()
    assert [(tmp_path / name).read_bytes() for name in ("best.pt", "last.pt")] == before


def test_a_last_checkpoint_whose_links_lead_nowhere_is_refused(tmp_path):
    training(tmp_path, replace(SHORT, decisions=100), teacher=None).run()
    content = torch.load(tmp_path / "last.pt")
    content["learner"]["state"]["replay"]["ring"]["following"][0] = 10**8
    torch.save(content, tmp_path / "last.pt")
    with pytest.raises(LabError, match=r"last\.pt: damaged"):
        training(tmp_path, SHORT, teacher=None)
