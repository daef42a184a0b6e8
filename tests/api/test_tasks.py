"""One name means one problem at every entry point, and a setting that is changed changes no other."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import yaml

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint, shipped_checkpoint
from flatland_rl_lab.api.settings.composing import options
from flatland_rl_lab.api.settings.layers import differences
from flatland_rl_lab.api.settings.schemas import flat
from flatland_rl_lab.cli.tasks import settings_table
from flatland_rl_lab.envs.rewards import ThesisReward
from flatland_rl_lab.envs.setup import Setup, describe_setup, restore_setup
from flatland_rl_lab.masks import CprMask
from flatland_rl_lab.tasks import load_task, task_names
from tests.api.test_without_task import settings
from tests.maps import SMALL_POOL

PROBLEMS = {
    "cpr-v1": "607c554fb885",
    "free-v1": "7538e8b25208",
    "interlocked-v1": "20c9ce629631",
    "planned-v1": "2d28df85ea19",
    "timed-v1": "f6e9e49f7ddb",
    "timed-v2": "0a226f94b7d2",
}
"""A released task never changes. To change one, add a version."""
every_task = pytest.mark.parametrize("task", task_names())


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


def shown(run, *arguments):
    status, printed = run("train", *arguments, "--cfg", "job")
    assert status == 0, printed
    return yaml.safe_load(printed)


@every_task
def test_a_task_gives_every_setting_of_its_problem_and_never_changes(task):
    spec = load_task(task).settings
    problem = {group: spec[group] for group in ("mask", "observation", "reward", "rewards", "env")}
    assert hashlib.sha256(json.dumps(problem, sort_keys=True).encode()).hexdigest()[:12] == PROBLEMS[task]
    whole = describe_setup(Setup.of(task=task)) | {"maps": vars(lab.MapPool(**spec["env"]["maps"]))}
    assert flat(whole).items() <= flat(problem | spec["env"]).items()


@every_task
@pytest.mark.filterwarnings("ignore:.*FlatlandLab-v0 is out of date")
def test_a_name_means_the_same_setup_and_maps_everywhere(task, run):
    values, name = settings({"task": task}), task.partition("-")[0]
    name = name if load_task(name).name == task else task
    assert shown(run, f"task={name}") == values | {"plugins": []}
    assert not differences(values, "dqn")
    setup, pool = restore_setup(values | values["env"]), lab.MapPool(**values["env"]["maps"])

    for env in (lab.env(task=name), lab.parallel_env(task=name)):
        assert (env.setup, env._source) == (setup, pool)
    envs = [lab.sb3_env(task=name).vector_env]
    for version in ("FlatlandLab-v0", "FlatlandLab-v1"):
        envs += [gymnasium.make(version, task=name).unwrapped, gymnasium.make_vec(version, 2, task=name).unwrapped]
    assert all((env._team.setup, env._team._source) == (setup, pool) for env in envs)

    shipped = {"free-v1": ["dqn", "ippo"], "interlocked-v1": ["dqn", "ippo"], "timed-v1": []}.get(task, ["dqn"])
    policies = [lab.load_policy(each, task=name) for each in (*shipped, "threshold", "greedy", "random")]
    for policy in [*policies, lab.as_policy(first_allowed, task=name)]:
        assert policy.setup == replace(setup, mask=setup.mask.in_policy())


@pytest.mark.parametrize("mask", ["cpr", "timed", "planned"])
def test_the_first_tasks_are_what_their_masks_trained_on(mask):
    assert settings({"task": f"{mask}-v1"}) == settings({"mask": mask})
    assert load_checkpoint(shipped_checkpoint(mask)).task == load_task(mask).name


@pytest.mark.parametrize("mask", ["free", "interlocked"])
def test_to_name_a_later_mask_is_to_get_its_task(mask):
    assert settings({"mask": mask, "agent": "ippo"}) == settings({"task": mask, "agent": "ippo"})


def other_than(key, value):
    if key.endswith("start_from"):
        return str(shipped_checkpoint("planned"))  # whose network is that of the task
    if key.endswith(("demonstrations", "cases", "rewards")):
        return "somewhere"
    if isinstance(value, bool):
        return not value
    return 3 if value is None else value / 2 + 0.001 if isinstance(value, int | float) else f"{value}2"


def test_changing_any_one_setting_changes_no_other():
    """Each key once, on the task with the most settings of its own that has it."""
    seen = {"task", "experiment", "resume"}
    for task, agent in [
        *((task, "dqn") for task in ("planned", *task_names())),
        ("planned", "bc"),
        ("cpr", "ppo"),
        ("free", "ippo"),
    ]:
        base = {"task": task, "agent": agent}
        before = flat(settings(base))
        for key in [key for key in before if key not in seen and not key.endswith(".name")]:
            value = other_than(key, before[key])
            assert flat(settings(base | {key: value})) == before | {key: value}
            seen.add(key)
    assert len(seen) > 80


@pytest.mark.parametrize("task", ["cpr", "planned"])
def test_choosing_another_part_changes_nothing_outside_it_and_choosing_the_tasks_own_changes_nothing(task):
    before = settings({"task": task})
    for group in ("agent", "mask", "observation", "reward", "teacher"):
        for name in set(options(group)) - {"custom"}:
            after = settings({"task": task, group: name})
            assert after[group]["name"] == name
            assert after == (before if name == before[group]["name"] else before | {group: after[group]})


def test_an_environment_changes_one_setting_at_a_time_too():
    task = Setup.of(task="planned")
    assert lab.env(task="planned", observation="tree", reward="social").setup == task
    assert lab.env(task="planned", reward="thesis").setup == replace(task, reward=ThesisReward())
    assert lab.env(task="planned", mask="cpr", patience=3).setup == replace(task, mask=CprMask(), patience=3)
    assert lab.env(SMALL_POOL, task="planned")._source == SMALL_POOL


def test_a_share_of_episodes_that_would_undo_a_setting_is_pointed_out(caplog):
    assert settings({"task": "timed", "env.maps.speeds": 1})["env"]["maps"]["lines"] == 0.25
    assert "env.maps.speeds does not hold in the share env.maps.lines=0.25" in caplog.text


def test_a_setting_comes_from_the_task_then_the_experiment_then_the_user(run):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text("# @package _global_\ntask: cpr\nagent: {gamma: 1.0, rollout: 4}\n")
    typed = "experiment=own", "agent.rollout=5", "mask.max_detour=9", "agent.warmup=${agent.decisions}"
    values = shown(run, *typed, "--config-dir", str(Path("mine").absolute()))
    assert (values["task"], values["mask"]) == ("cpr-v1", {"name": "cpr", "max_detour": 9})
    assert [values["agent"][key] for key in ("warmup", "gamma", "rollout")] == [1_500_000, 1.0, 5]
    assert "mask.max_detour" in run("train", "task=timed", "mask.max_detour=9")[1]


def test_the_flags_that_show_settings_show_those_of_the_task(run):
    assert shown(run, "task=cpr", "-p", "agent.gamma") == 0.9995
    assert shown(run, "mask.name=cpr", "--package", "mask") == {"name": "cpr", "max_detour": None}
    assert "--package must be one of" in run("train", "--cfg", "job", "-p", "agent.gama")[1]
    assert yaml.safe_load(run("train", "--cfg", "all")[1]).keys() >= {"hydra", "task"}
    assert "name: routes" in run("train", "--help", "--multirun")[1]
    assert not list(Path().iterdir())


def test_a_run_prints_and_records_its_task_and_what_differs_and_keeps_it_on_resume(train, capsys):
    run = train(task="cpr", reward={"miss": 5.0}, seed=3)
    printed, notes = capsys.readouterr().out, load_checkpoint(run.folder).notes
    assert "Task: cpr-v1, but with" in printed
    assert "reward.miss=5.0 in place of 1.0" in printed
    assert (run.config["task"], notes["task"], notes["differences"]["reward.miss"]) == ("cpr-v1", "cpr-v1", 5.0)
    assert notes["differences"].keys().isdisjoint({"seed", "reward.track", "agent.gamma", "workers"})
    with pytest.raises(lab.LabError, match="task=timed-v2 cannot change on resume"):
        train(resume=run.folder, task="timed")
    train(resume=run.folder, task="cpr", decisions=700)
    resumed = load_checkpoint(run.folder / "last.pt").notes
    assert resumed["differences"] == notes["differences"] | {"agent.decisions": 700}


def test_an_evaluation_plays_the_task_with_its_baselines_and_refuses_a_policy_for_another(run, case_folder):
    quick = "cases=cases", "engine=twin", "workers=1"
    status, printed = run("evaluate", "task=cpr", *quick, "baselines=[greedy,cpr]", "mask.max_detour=9", "out=out")
    assert (status, "The policy differs from cpr-v1 in its mask\n" in printed) == (0, True)
    assert {*pd.read_csv("out/results.csv")["mask"], *pd.read_csv("out/baselines.csv")["mask"]} == {"cpr"}
    assert run("evaluate", "resume=out", "task=cpr", "workers=1")[0] == 0
    assert "task=timed-v2 cannot change" in run("evaluate", "resume=out", "task=timed")[1]
    assert run("evaluate", "task=timed", "policy=planner", "iterations=10", *quick)[0] == 0
    assert "is for cpr-v1" in run("evaluate", "task=timed", f"checkpoint={shipped_checkpoint('cpr')}", *quick)[1]
    with pytest.raises(lab.LabError, match="task=planned-v1: the policy is for timed-v1"):
        lab.evaluate(lab.as_policy(first_allowed), SMALL_POOL(np.random.default_rng(0)), task="planned")


@pytest.mark.parametrize("name", ["timid", "timed-v9", 3, "../timed-v1"])
def test_a_wrong_name_gets_the_right_ones(name, run):
    calls = [lab.env, lab.parallel_env, lab.sb3_env, lab.train, lab.evaluate, lab.load_policy]
    for call in [*calls, lambda task: lab.as_policy(first_allowed, task=task)]:
        with pytest.raises(lab.LabError, match=r"task must be one of cpr, free, .*timed, cpr-v1"):
            call(task=name)
    for command in ("train", "evaluate"):
        assert "task must be one of cpr, free, interlocked, planned, timed" in run(command, f"task={name}")[1]
    assert not list(Path().iterdir())


def test_the_command_and_the_manual_list_every_task_with_its_settings(run):
    status, printed = run("tasks")
    assert status == 0
    assert all(load_task(task).about in printed for task in task_names())
    assert "reward.toll 0.02 – – 1.0 0.02" in " ".join(printed.split())
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    for key, *values in settings_table():
        assert f"| `{key}` | {' | '.join(values)} |" in page
