from dataclasses import replace

import numpy as np
import pytest
import torch

from flatland_rl_lab.agents.acting.networks import inference_of
from flatland_rl_lab.agents.checkpoint import Checkpoint
from flatland_rl_lab.agents.experience.replay import Replay, ReplayConfig
from flatland_rl_lab.agents.learners.bc import BcConfig
from flatland_rl_lab.agents.learners.dqn import ImitationConfig
from flatland_rl_lab.agents.updates import BcBatch, BcLoss
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.teacher.teacher import Teacher
from tests.agents.test_dqn import QUICK, trained
from tests.maps import SMALL_POOL

SETUP, TEACHER = Setup.of("timed", TreeObservation(0)), Teacher(episodes=8, iterations=30)


def agreement(network):
    """A network that always goes, or always stops, agrees with about half of the labels."""
    shown = TEACHER.demonstrations(SETUP, SMALL_POOL)
    chosen = np.where(
        shown.allowed, inference_of(network)(shown.observations, shown.observations[:, :0])[0], -np.inf
    ).argmax(axis=1)
    return (chosen == shown.decisions["label"]).mean()


def test_cloning_learns_the_teachers_choices_and_can_start_a_dqn(tmp_path):
    learner = trained(BcConfig(decisions=300_000, labelled_episodes=0), SETUP, SMALL_POOL, teacher=TEACHER)
    assert agreement(learner.network) > 0.78
    Checkpoint("bc", SETUP, learner.config.network, learner.network, {}).save(tmp_path / "bc.pt")
    started = replace(QUICK, decisions=1, start_from=str(tmp_path / "bc.pt"))
    assert agreement(trained(started, SETUP, SMALL_POOL).target) == agreement(learner.network)
    with pytest.raises(LabError, match="network differs"):
        trained(started, Setup(), SMALL_POOL)


@pytest.mark.parametrize("share", [0.03, 0.5])
def test_the_teachers_stops_have_their_share_of_the_cloning_loss_however_many_they_are(share):
    labels, logits = torch.tensor([2, 0, 0, 0, 0]), torch.zeros(5, 3, requires_grad=True)
    BcLoss()(BcBatch(None, None, labels, logits, None, share)).backward()
    pulls = logits.grad.abs().sum(dim=1)
    assert (pulls[0] / pulls.sum()).item() == pytest.approx(share)


def test_pretraining_makes_a_dqn_agree_with_the_teacher_before_it_has_played():
    config = replace(QUICK, decisions=1, imitation=ImitationConfig(pretraining=800, batch_share=0.25, weight=3))
    assert agreement(trained(config, SETUP, SMALL_POOL, teacher=TEACHER).network) > 0.7


def test_the_teacher_labels_episodes_that_the_learner_plays():
    learner = trained(
        replace(QUICK, decisions=500, schedule=500, imitation=ImitationConfig(0, labelled_episodes=2)),
        SETUP,
        SMALL_POOL,
        teacher=TEACHER,
    )
    shown = len(TEACHER.demonstrations(SETUP, SMALL_POOL).decisions)
    own = learner.replay.decisions[learner.replay.config.capacity :][shown : learner.replay.labelled_rows]
    assert (own["action"] != own["label"]).any()


def test_demonstrations_outlast_the_ring_and_keep_their_links():
    shown = TEACHER.demonstrations(SETUP, SMALL_POOL)
    replay = Replay(ReplayConfig(1000), shown.observations.shape[1], 3)
    for _ in range(3):
        replay.add_demonstrations(shown)
        replay.open(np.ones((900, shown.observations.shape[1])), np.ones((900, 3)), np.zeros(900))
    rows = replay.draw(np.random.default_rng(0), 0, 300)
    sample, original = (
        replay.sample(rows, 1, 1.0),
        shown.decisions[(rows - 1000) % len(shown.decisions)],
    )
    assert sample.transitions["label"].tolist() == original["label"].tolist()
    linked = original["following"] >= 0
    assert np.array_equal(sample.observations[1, linked], shown.observations[original["following"][linked]])
