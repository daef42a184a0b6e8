"""A part of one's own takes one file and one config, and a command with no task says which it took."""

from pathlib import Path

import pytest

import flatland_rl_lab as lab
from flatland_rl_lab.envs.rewards import ArrivalReward, Reward
from flatland_rl_lab.errors import note_once

TINY = "experiment=smoke", "agent.decisions=512", "validation.times=1", "workers=1", "out=run"


@pytest.fixture
def examples(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])


@pytest.mark.usefixtures("examples")
def test_a_learner_an_observation_a_reward_and_a_mask_are_chosen_by_their_configs(run):
    configs = {
        "agent": "name: examples.own_agent.Sarsa\ndecisions: 1\nnetwork: {state: concatenated}",
        "observation": "name: examples.own_parts.OfferedJourneys",
        "reward": "name: examples.own_rewards.AllHome",
        "mask": "name: examples.own_parts.FewAtATime\nlimit: 7",
    }
    for group, text in configs.items():
        Path("mine", group).mkdir(parents=True)
        Path("mine", group, "own.yaml").write_text(text)
    chosen = [f"{group}=own" for group in configs]
    status, printed = run("train", "--config-dir", Path("mine").absolute(), "task=timed", *chosen, *TINY)
    assert status == 0, printed
    config = lab.Run("run").config
    assert config["mask"] == {"name": "examples.own_parts.FewAtATime", "limit": 7}
    assert all(config[group]["name"] in text for group, text in configs.items())


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ([], "this is interlocked-v1. To name one, give task=interlocked"),
        (["mask=cpr", "teacher=none"], "this is a variant of cpr-v1. To name one, give task=cpr"),
        (["task=free"], None),
    ],
)
def test_training_says_which_task_it_took(run, caplog, settings, said):
    assert run("train", *settings, *TINY)[0] == 0
    lines = [line for line in caplog.messages if line.startswith("No task was named")]
    assert [said in line for line in lines] == [True] * bool(said)


@pytest.mark.parametrize(
    ("call", "task"),
    [
        (lambda **task: lab.env(**task), "timed-v1"),
        (lambda **task: lab.as_policy(print, **task), "timed-v1"),
        (lambda **task: lab.load_policy("greedy", **task), "planned-v1"),
        (
            lambda **task: lab.evaluate("ippo", "single/small/single_0", baselines=[], workers=1, **task),
            "interlocked-v1",
        ),
    ],
)
def test_an_environment_and_a_policy_say_so_too(call, task, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    note_once.cache_clear()
    call(task="interlocked")
    assert "No task" not in caplog.text
    call()
    assert [task in line for line in caplog.messages if "No task" in line] == [True]


def test_a_reward_may_define_its_potential_under_either_name():
    class Earlier(ArrivalReward):
        def worth(self, accounts):
            return 2 * super().worth(accounts)

    class Present(ArrivalReward):
        def potential(self, accounts):
            return 2 * super().potential(accounts)

    def episode_return(reward):
        envs = lab.batch_env("single/small/single_0", 1, task="free", reward=reward, workers=1)
        step = envs.reset(seed=0)
        while not step.outcomes:
            step = envs.step(step.masks.argmax(axis=1))
        return step.returns[0]

    plain = episode_return(ArrivalReward())
    assert plain != 0
    assert [episode_return(Earlier()), episode_return(Present())] == pytest.approx([2 * plain] * 2)
    with pytest.raises(lab.LabError, match="Vague must define potential"):
        episode_return(type("Vague", (Reward,), {})())
