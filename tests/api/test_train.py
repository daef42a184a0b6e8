"""``lab.train`` beside the command, and on a user's own maps."""

import shutil
from dataclasses import asdict, dataclass
from enum import Enum
from pathlib import Path

import numpy as np
import pytest
import torch
from flatland.envs.rewards import ECML2026Rewards
from hypothesis import given

import flatland_rl_lab as lab
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rewards import SocialReward
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import FreshTimetables, Listed
from flatland_rl_lab.masks import CprMask
from flatland_rl_lab.planning.solvers.lns import LnsSolver
from flatland_rl_lab.scenarios import LineGenerator
from flatland_rl_lab.scenarios.as_data import digest, read_scenarios, save_scenarios
from flatland_rl_lab.scenarios.reward_factors import REWARD_FACTORS
from flatland_rl_lab.teacher.teacher import Teacher
from tests.agents.test_resume import weights
from tests.api.conftest import TINY
from tests.maps import SMALL_POOL, random_lines, seeds

DRAWN = [SMALL_POOL(np.random.default_rng(seed)) for seed in range(3)]
ECML2026 = REWARD_FACTORS["ecml2026"]


@pytest.mark.parametrize("mask", ["planned", "timed", "cpr"])
def test_the_call_and_the_command_make_the_same_run_and_resume_each_other(train, run, mask):
    assert run("train", *(f"{key}={value}" for key, value in TINY.items()), f"mask={mask}", "out=command")[0] == 0
    called = train(mask=mask, out="call")
    assert called.config == lab.Run("command").config
    assert torch.equal(weights(called.folder), weights(Path("command")))
    assert run("train", "resume=call", "agent.decisions=900", "workers=1")[0] == 0
    assert train(resume="command", decisions=900).metrics.index[-1] >= 900
    assert torch.equal(weights(called.folder), weights(Path("command")))


def test_a_run_has_its_metrics_and_a_plot(train):
    seen = []
    finished = train(callback=seen.append)
    metrics = finished.metrics
    assert [point["decisions"] for point in seen] == metrics.index.tolist()
    assert metrics["validation/arrived"].count() == 2
    assert np.isfinite(metrics["episodes/return"].dropna()).any()
    figure = finished.plot("plots/curve.png")
    assert figure.axes[-1].lines[0].get_ydata().tolist() == metrics["validation/mean_arrival"].dropna().tolist()
    assert Path("plots/curve.png").read_bytes().startswith(b"\x89PNG")


FROZEN = {"agent.learning_rate": 0.0, "agent.final_learning_rate": 0.0, "validation.times": 9}


def test_a_run_that_has_stopped_improving_stops_and_can_be_told_to_go_on(train, capsys):
    finished = train(**FROZEN, **{"validation.patience": 3}, out="run")
    assert finished.metrics["validation/arrived"].count() == 4
    assert "Stopping at" in capsys.readouterr().out
    assert train(resume="run", **{"validation.patience": None}).metrics.index[-1] >= 600


def test_a_run_that_is_given_its_length_does_not_stop_early(train):
    assert train(**FROZEN).metrics.index[-1] >= 600
    train(**FROZEN, **{"validation.patience": 1}, out="stopped")
    assert train(resume="stopped", decisions=900).metrics.index[-1] >= 900


def test_the_attention_network_trains_and_ignores_the_order_of_meetings(train):
    checkpoint = load_checkpoint(train(network="attention").folder)
    fields = checkpoint.setup.observation.fields
    seen = np.random.default_rng(0).random((5, fields.itemsize // 4), np.float32)
    turned, other = seen.copy(), seen.copy()
    meetings = turned.view(fields)["branches"]["meetings"]
    meetings[:] = meetings[..., ::-1].copy()
    other.view(fields)["branches"]["meetings"]["lead"] += 1
    values, same, changed = (checkpoint.network(torch.from_numpy(each)) for each in (seen, turned, other))
    assert torch.allclose(values, same, atol=1e-5)
    assert not torch.allclose(values, changed, atol=1e-5)
    with pytest.raises(lab.LabError, match=r"attention needs observation\.layout=3"):
        train(network="attention", mask="timed")


@pytest.mark.parametrize("given", [{"teacher.solver": LnsSolver(4)}, {"teacher": Teacher(2, solver=LnsSolver(4))}])
def test_the_teachers_solver_may_be_an_object(train, given):
    assert train(**given).config["teacher"]["solver"] == {"name": "lns", "group_size": 4}


def test_an_observation_object_with_fewer_features_than_the_default_is_pointed_out(train, capsys):
    train(observation=TreeObservation(depth=1), teacher=None, task="planned")
    assert "observation.layout=1 in place of 3" in capsys.readouterr().out


def test_the_episodic_return_is_the_sum_of_the_rewards():
    env, total = lab.env(DRAWN[0]), 0.0
    env.reset(seed=0)
    for _ in env.agent_iter():
        seen, reward, terminated, truncated, _ = env.last()
        total += reward
        env.step(None if terminated or truncated else seen["action_mask"].argmax())
    assert env._dispatch.episode_return(0) == pytest.approx(total)


def test_a_callback_ends_the_run_and_nothing_is_lost(train):
    stopped = train(callback=lambda metrics: metrics["decisions"] < 100, out="stopped")
    assert load_checkpoint(stopped.folder / "last.pt").notes["decisions"] == 128
    assert torch.equal(weights(train(resume="stopped").folder), weights(train().folder))


@pytest.mark.parametrize("kind", ["scenario", "list", "rail_env", "folder", "iterator", "pool"])
def test_a_run_on_any_maps_resumes_without_them(train, case_folder, kind):
    def maps():
        kinds = {
            "scenario": DRAWN[0],
            "list": DRAWN,
            "folder": case_folder,
            "iterator": iter(DRAWN),
            "pool": SMALL_POOL,
        }
        return DRAWN[0].to_rail_env() if kind == "rail_env" else kinds[kind]

    whole = train(maps=maps(), validation_maps=DRAWN[1])
    train(maps=maps(), validation_maps=DRAWN[1], decisions=300, out="parts")
    shutil.rmtree(case_folder)
    assert torch.equal(weights(train(resume="parts", decisions=600).folder), weights(whole.folder))
    assert not torch.equal(weights(whole.folder), weights(train().folder))


def test_a_function_of_maps_must_be_given_again_and_other_maps_are_refused(train):
    lines = LineGenerator(DRAWN[0], max_trains=10)
    train(maps=lines, out="lines", workers=2)
    with pytest.raises(lab.LabError, match="with maps= again"):
        train(resume="lines", decisions=900)
    assert train(resume="lines", decisions=900, maps=lines).metrics.index[-1] >= 900
    train(maps=DRAWN, out="listed")
    with pytest.raises(lab.LabError, match=r"env\.cases cannot change"):
        train(resume="listed", decisions=900, maps=DRAWN[:2])


def test_the_command_takes_cases_and_gives_them_fresh_timetables(run, case_folder):
    tiny = [f"{key}={value}" for key, value in TINY.items()]
    status, printed = run("train", *tiny, "env.cases=cases", "validation.cases=cases", "env.fresh_timetables=0.5")
    assert status == 0, printed
    source = FreshTimetables(Listed(DRAWN[:1]), 0.5, 20)
    drawn = [source(np.random.default_rng(seed)) for seed in range(20)]
    assert all(np.array_equal(scenario.grid, DRAWN[0].grid) for scenario in drawn)
    assert 5 < len({scenario.trains for scenario in drawn}) < 16


@given(seeds.map(random_lines))
def test_a_run_folders_copy_of_a_scenario_leaves_nothing_out(tmp_path_factory, scenario):
    save_scenarios(path := tmp_path_factory.mktemp("maps") / "maps.npz", [scenario])
    (back,) = read_scenarios(path)
    assert vars(back) | {"grid": None} == vars(scenario) | {"grid": None}
    assert digest([back]) == digest([scenario]) != digest(DRAWN[:1])


@pytest.mark.parametrize("agent", ["dqn", "bc"])
def test_a_file_of_demonstrations_is_learned_from_with_no_teacher(train, agent):
    shown = Teacher(episodes=2, iterations=5).demonstrations(Setup(), DRAWN)
    shown.save("shown.npz")
    given = {"agent": agent, "demonstrations": Path("shown.npz"), "teacher": None}
    state = load_checkpoint(train(**given, **{"observation.layout": 1}).folder / "last.pt").learner["state"]
    assert np.array_equal(state["replay" if agent == "dqn" else "labels"]["kept"]["observations"], shown.observations)
    with pytest.raises(lab.LabError, match=r"shown\.npz: it holds 260 features of observation layout 1"):
        train(**given)


class Mood(Enum):
    CALM, HASTY = 1, 2


@dataclass(frozen=True)
class Moody(SocialReward):
    mood: Mood = Mood.CALM
    notes: Path = Path("notes")


def test_parts_given_as_objects_come_back_from_the_checkpoint(train):
    parts = {"reward": Moody(mood=Mood.HASTY, notes=Path("a/b")), "mask": CprMask(max_detour=9)}
    folder = train(**parts, rewards="ecml2026").folder
    setup = load_checkpoint(train(resume=folder, decisions=700).folder / "last.pt").setup
    assert (setup.reward, setup.mask, setup.rewards.name) == (*parts.values(), "ecml2026")


@pytest.mark.parametrize("rewards", [ECML2026Rewards(), ECML2026, asdict(ECML2026)])
def test_rewards_may_be_an_object_or_a_dict_in_training_and_in_evaluation(train, rewards):
    run = train(task="timed", rewards=rewards, teacher=None, decisions=64)
    assert load_checkpoint(run.folder).setup.rewards == ECML2026
    with pytest.raises(lab.LabError, match="cannot change on resume"):
        train(resume=run.folder, rewards={"collision_factor": 1})
    table = lab.evaluate("greedy", DRAWN[0], task="timed", rewards=rewards, engine="twin", workers=1)
    assert table["rewards"].tolist() == ["ecml2026"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mask": "timid"}, "mask must be one of"),
        ({"colour": "red"}, "colour"),
        ({"agent.gama": 1}, r"agent\.gama"),
        ({"maps": "nowhere"}, r"env\.cases: nowhere"),
        ({"maps": []}, r"env\.cases"),
        ({"decisions": 0}, r"agent\.decisions"),
        ({"agent": "ppo", "loss": len}, r"agent\.loss"),
        ({"callback": 3}, "callback"),
        ({"teacher.solver": {"group_size": 4}}, r"teacher\.solver has settings but no name"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_no_folder(train, given, message):
    with pytest.raises(lab.LabError, match=message):
        train(**given, out="out")
    assert not Path("out").exists()


def test_a_run_is_repeated_from_its_folder(train, run):
    first = train(maps=DRAWN, out="first", seed=3)
    assert run("train", "repeat=first", "out=again", "workers=1")[0] == 0
    assert torch.equal(weights(first.folder), weights(Path("again")))
    assert lab.Run("again").config == first.config
    assert lab.train(repeat=first.folder, seed=4, workers=1).config == first.config | {"seed": 4}
    assert "repeat=ITS_FOLDER" in run("train", "--config-dir", first.folder, "--config-name", "config")[1]


def test_tensorboard_is_given_the_settings(train):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
    from tensorboard.plugins.hparams import metadata

    content = EventAccumulator(str(train(seed=5).folder)).Reload().PluginTagToContent(metadata.PLUGIN_NAME)
    shown = metadata.parse_session_start_info_plugin_data(content[metadata.SESSION_START_INFO_TAG]).hparams
    assert (shown["seed"].number_value, shown["agent.name"].string_value) == (5, "dqn")


def test_a_message_speaks_of_what_was_given():
    with pytest.raises(lab.LabError, match="reward is not a setting of score"):
        lab.score("greedy", reward="arrival")
    with pytest.raises(lab.LabError, match="time_limit must be a finite number, not inf"):
        lab.load_policy("planner", time_limit=float("inf"))
