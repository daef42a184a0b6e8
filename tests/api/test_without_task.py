"""Training that names no task: the settings of 3b7b66f, and defaults that must not undo what a user has set."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import shipped_checkpoint
from flatland_rl_lab.api.settings.arguments import as_request
from flatland_rl_lab.api.settings.of_training import settled
from flatland_rl_lab.api.settings.schemas import flat
from tests.api.conftest import TINY

RELEASED = json.loads(Path(__file__).with_name("settings_at_3b7b66f.json").read_bytes())
"""What each command ran with, as changes to one ``base``. Never write it anew."""

LATER = json.loads(Path(__file__).with_name("settings_at_447409b.json").read_bytes())
"""By the key that was given, every setting of the run but that key. Never write it anew."""


RETUNED = {"weight": 0.1, "final_weight": 0.003, "margin": 0.02, "pretraining": 200, "labelled_episodes": 0}
"""The default task's ``agent.imitation``. How a learner trains on a task may improve."""
LENGTHS = {"agent.decisions": 9_000_000, "agent.schedule": 4_000_000, "validation.times": 9}
"""Likewise, since its run ends with tuning."""


def check_as_at_447409b(given, changes=()):
    expected, now = LATER[next(iter(given))] | dict(changes), flat(settings(given))
    assert {key: now[key] for key in expected} == expected


def settings(given):
    return settled(as_request("train", given, {}))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_that_names_a_mask_has_the_settings_that_it_had(command):
    changes = RELEASED["commands"][command]
    expected = {key: value for key, value in RELEASED["base"].items() if key not in changes["without"]} | changes["set"]
    given = {key: yaml.safe_load(value) for key, value in (word.split("=") for word in command.split())}
    now = flat(settings(given))
    assert {key: now[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("given", "mask"),
    [
        ({"mask.effort": 0.1}, "planned"),
        ({"mask.max_detour": None}, "cpr"),
        ({"agent.start_from": shipped_checkpoint("cpr")}, "cpr"),
        ({"agent.demonstrations": Path(__file__).parents[1] / "released/format_2/demonstrations.npz"}, "timed"),
    ],
)
def test_a_run_goes_by_the_mask_whose_key_is_set_or_that_it_starts_from(given, mask):
    assert settings(given)["mask"]["name"] == mask
    check_as_at_447409b(given)


def test_with_nothing_given_the_defaults_stand():
    retuned = {f"agent.imitation.{key}": value for key, value in RETUNED.items()} | LENGTHS
    check_as_at_447409b({"env.maps.networks": 3}, retuned)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"observation.depth": 1}, {"observation.name": "tree", "observation.layout": 3}),
        ({"observation": "tree"}, {"observation.layout": 3}),
        ({"observation.layout": 2}, {"observation.name": "tree"}),
        ({"reward.toll": 0.5}, {"reward.name": "social"}),
        ({"reward.miss": 3}, {"reward.name": "arrival"}),
        ({"teacher.episodes": 3}, {"teacher.name": "planner"}),
        ({"agent.imitation.margin": 0.2}, {"teacher.name": "planner"}),
        ({"agent": "bc"}, {"teacher.name": "planner"}),
        ({"agent.imitation.margin": 0.2, "teacher": "none"}, {"teacher.name": "none"}),
        ({"env.maps.min_side": 110}, {"env.maps.max_side": 110}),
        ({"env.maps.max_crowding": 0.5}, {"env.maps.min_crowding": 0.5}),
    ],
)
def test_a_setting_of_the_former_default_still_works_on_the_present_one(given, expected):
    assert flat(settings(given)).items() >= (expected | {"task": "interlocked-v1"}).items()


@pytest.mark.parametrize("mask", ["planned", "timed"])
def test_what_is_said_of_the_pool_holds_in_every_episode(mask, caplog):
    given = {"malfunction_interval": 5_000, "timetabled": 0, "speeds": 1}
    pool = lab.MapPool(**settings({"mask": mask, "experiment": "smoke", "env.maps": given})["env"]["maps"])
    drawn = [pool(np.random.default_rng(seed)) for seed in range(40)]
    seen = {(each.malfunctions.rate, train.speed, train.earliest_departure) for each in drawn for train in each.trains}
    assert seen == {(1 / 5_000, 1, 0)}
    assert "env.maps.lines=0" in caplog.text


def test_a_share_that_is_given_stays():
    pool = settings({"env.maps": {"speeds": 1, "lines": 0.5}})["env"]["maps"]
    assert (pool["lines"], pool["variety"]) == (0.5, 0)


def test_the_command_sees_the_settings_inside_a_group(run):
    tiny = [f"{key}={value}" for key, value in TINY.items()]
    assert run("train", *tiny, "teacher.episodes=1", "env.maps={speeds:1}", "out=run")[0] == 0
    assert lab.Run(Path("run")).config["env"]["maps"]["lines"] == 0
    assert "env.maps.speeds=2 cannot change" in run("train", "resume=run", "env.maps={speeds:2}")[1]


@pytest.mark.parametrize("setting", ["batch_share", "weight"])
def test_imitation_that_is_turned_down_does_not_rise_again_unless_told_to(setting):
    assert (
        settings({"mask": "planned", "agent.imitation": {setting: 0.1}})["agent"]["imitation"][f"final_{setting}"]
        == 0.1
    )
    rising = {setting: 0.1, f"final_{setting}": 0.2}
    assert rising.items() <= settings({"agent.imitation": rising})["agent"]["imitation"].items()
