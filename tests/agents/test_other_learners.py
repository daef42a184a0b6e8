"""Stable-Baselines3, the single-file PPO and a learner from outside all learn from each train's own rewards."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.vec_env import VecNormalize

import flatland_rl_lab as lab
from examples import cleanrl_ppo
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.batch.env import batch_env
from flatland_rl_lab.envs.rules import greedy, play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.tasks import task_names
from tests.api.test_without_task import settings
from tests.envs.test_batch_env import HEAD_ON, small_scenario

SHORT_HEAD_ON = replace(HEAD_ON, max_steps=40)
ROOT = Path(__file__).parents[2]


def arrived(policy):
    """Of two trains that face each other on a single line. Both arrive only if one waits for the other."""
    assert play(greedy, Setup.of(task="free"), [SHORT_HEAD_ON])[0].arrived == 0
    policy = policy if hasattr(policy, "act_many") else lab.as_policy(policy, task="free")
    return policy.play_together([SHORT_HEAD_ON], [0])[0].arrived


def test_sb3_learns_that_one_of_two_opposing_trains_must_wait(tmp_path):
    def arguments():
        return lab.sb3_per_train(SHORT_HEAD_ON, 8, task="free", reward_scale=0.1)

    model = MaskablePPO("MlpPolicy", **arguments(), n_steps=32, n_epochs=4, gamma=1.0, learning_rate=0.003, seed=0)
    model.learn(2000).save(tmp_path / "model")
    assert model.ep_info_buffer
    model = MaskablePPO.load(tmp_path / "model", **arguments()).learn(2000)
    assert arrived(lambda seen, masks: model.predict(seen, action_masks=masks, deterministic=True)[0]) == 2

    without_buffer = MaskablePPO.load(tmp_path / "model", env=arguments()["env"])
    with pytest.raises(lab.LabError, match=r"pass \*\*lab.sb3_per_train\(...\) whole"):
        without_buffer.learn(10)


def test_sb3_learns_on_after_a_callback_has_stopped_it():
    model = MaskablePPO("MlpPolicy", **lab.sb3_per_train(SHORT_HEAD_ON, 4, task="free"), n_steps=32, n_epochs=1)
    model.learn(1000, callback=ConvertCallback(lambda *_: model.num_timesteps < 170))
    assert (model.num_timesteps, model._n_updates) == (172, 1)
    model.learn(256, reset_num_timesteps=False)
    assert model._n_updates == 3
    assert 100 < len(model.rollout_buffer.returns) < 140


@pytest.mark.parametrize("algorithm", [MaskablePPO, PPO])
def test_sb3s_returns_are_each_trains_own(algorithm):
    """With nothing discounted, a return is the sum of the train's own rewards up to its end, if that has come."""
    given, steps = lab.sb3_per_train(small_scenario, 2, task="free"), []
    envs, step = given["env"].batch_env, given["env"].batch_env.step
    envs.step = lambda actions: (steps.append(step(actions)), steps[-1])[1]
    given["env"] = VecNormalize(given["env"])
    model = algorithm("MlpPolicy", **given, n_steps=200, batch_size=100, n_epochs=1, gamma=1, gae_lambda=1, seed=0)
    model.learn(1)
    to_come, ends = {}, set()
    for each in reversed(steps[:-1]):
        for env, _, reward, _, terminated, truncated, number in zip(*each.feedback, strict=True):
            following = None if terminated or truncated else each.ids[env]
            to_come[number] = reward + to_come.get(following, 0.0)
            ends |= {number} if following is None or following in ends else set()
    returns = dict(zip(sorted(to_come), model.rollout_buffer.returns, strict=True))
    assert len(ends) > 100
    assert [returns[number] for number in ends] == pytest.approx([to_come[number] for number in ends], abs=1e-3)


@pytest.mark.parametrize("task", task_names())
def test_agent_ppo_follows_each_train_on_every_named_task(task):
    assert settings({"task": task, "agent": "ppo"})["agent"]["returns"] == "train"
    assert settings({"mask": "cpr", "agent": "ppo"})["agent"]["returns"] == "team"


def test_the_single_file_ppo_learns_it_too(monkeypatch):
    monkeypatch.setattr(lab, "batch_env", lambda **given: batch_env(SHORT_HEAD_ON, **given), raising=False)
    for name, value in {"NUM_ENVS": 8, "NUM_STEPS": 32, "BATCH_SIZE": 64, "LEARNING_RATE": 0.003}.items():
        monkeypatch.setattr(cleanrl_ppo, name, value)
    with torch.random.fork_rng():
        assert arrived(cleanrl_ppo.train("free", 6000)) == 2


def test_a_learner_from_outside_gets_a_config_a_run_folder_and_resuming(run):
    SHORT_HEAD_ON.save("case.pkl")
    shutil.copy(ROOT / "examples" / "own_agent.py", "outside_agent.py")
    own = [
        "agent=custom",
        "agent.name=outside_agent.Sarsa",
        "+agent.decisions=2000",
        "+agent.envs=8",
        "+agent.rollout=4",
    ]
    others = ["task=free", "env.cases=case.pkl", "validation.maps=1", "validation.times=1", "workers=1"]
    status, printed = run("train", *own, *others, "+agent.learning_rate=0.003", "network=concatenated", "out=mine")
    assert status == 0, printed
    status, printed = run("train", "resume=mine", "agent.decisions=8000", "plugins=[outside_agent]", "workers=1")
    assert status == 0, printed
    last = load_checkpoint("mine/last.pt")
    assert (last.agent, last.notes["decisions"], last.network_config.state) == (
        "outside_agent.Sarsa",
        8000,
        "concatenated",
    )
    assert np.isfinite(lab.Run("mine").metrics["train/loss"].dropna()).all()
    assert arrived(lab.Run("mine").policy) == 2
