"""What a recording says of each train, against episodes whose course is known."""

from fractions import Fraction

import numpy as np
import pytest
from flatland.envs.observations import TreeObsForRailEnv
from flatland.envs.rail_env_policy import RailEnvPolicy
from PIL import Image, ImageColor

import flatland_rl_lab as lab
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.pictures.activities import LOOKS, Activity
from flatland_rl_lab.evaluation.pictures.recording import Recorder
from flatland_rl_lab.evaluation.pictures.track_map import draw_track
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.masks.base import STOP
from flatland_rl_lab.scenarios import Train, grid_from_drawing
from flatland_rl_lab.scenarios.track_map import PAPER, TRACK
from flatland_rl_lab.sim.railway import DO_NOTHING, MOVE_FORWARD
from tests.maps import EAST, LINE, WEST, drawn, random_scenario

HEAD_ON = drawn(LINE, Train((0, 1), EAST, (0, 6)), Train((0, 6), WEST, (0, 1)), max_steps=30)


class Always(RailEnvPolicy):
    def __init__(self, action):
        self.action, self.seen = action, set()

    def act(self, observation, **_):
        self.seen.add(type(observation).__name__)
        return self.action


def activities(policy, scenario, train):
    return [spell.activity for spell in lab.record_episode(policy, scenario).runs[train].spells]


def test_trains_that_meet_head_on_block_each_other():
    runs = lab.record_episode(Always(MOVE_FORWARD), HEAD_ON).runs
    assert [run.spells[-1][1:] for run in runs] == [(Activity.BLOCKED, 1), (Activity.BLOCKED, 0)]


@pytest.mark.parametrize(
    ("name", "mask", "reason"),
    [("greedy", "cpr", Activity.MASKED), ("greedy", "timed", Activity.MASKED), ("planner", None, Activity.PLANNED)],
)
def test_the_second_train_on_a_single_track_waits_for_the_policys_own_reason(name, mask, reason):
    runs = lab.record_episode(lab.load_policy(name, mask), HEAD_ON).runs
    spells = max(runs, key=lambda run: run.arrival).spells
    assert [spell.activity for spell in spells[:2]] == [Activity.NOT_READY, reason]
    assert Activity.CHOICE not in {spell.activity for spell in spells}


def test_a_train_that_declines_a_free_route_waits_by_choice():
    def reluctant(dispatch, pending):
        return np.where(pending.allowed[:, STOP], STOP, greedy(dispatch, pending))

    convoy = drawn(LINE, Train((0, 3), EAST, (0, 6)), Train((0, 1), EAST, (0, 6)))
    assert activities(RulePolicy(reluctant, Setup.of("cpr")), convoy, 1)[:2] == [Activity.NOT_READY, Activity.CHOICE]


def test_no_reason_is_made_up_for_another_policy():
    assert activities(Always(DO_NOTHING), HEAD_ON, 0) == [Activity.NOT_READY, Activity.HELD]


def test_going_straight_on_where_the_track_only_turns_is_invalid():
    assert activities(Always(MOVE_FORWARD), drawn("╶┬╴\n.│.\n.╵.", Train((2, 1), 2, (0, 0))), 0)[-1] == Activity.INVALID


def test_a_slow_train_runs_all_the_way():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 4), speed=Fraction(1, 3)))
    run = lab.record_episode(Always(MOVE_FORWARD), scenario).runs[0]
    assert [spell.activity for spell in run.spells] == [Activity.NOT_READY, Activity.RUNNING, Activity.ARRIVED]
    assert [(visit.step, visit.cell[1]) for visit in run.visits] == [(2, 1), (5, 2), (8, 3), (11, 4)]


def test_a_policy_gets_the_observation_that_it_needs():
    policy = Always(MOVE_FORWARD)
    lab.record_episode(policy, HEAD_ON, observation=TreeObsForRailEnv(max_depth=1))
    assert policy.seen == {"Node"}


@pytest.mark.parametrize("seed", range(30))
def test_a_recording_agrees_with_flatland_under_random_actions(seed):
    scenario, rng = random_scenario(seed, drawn_only=True), np.random.default_rng(seed)
    rail_env = scenario.to_rail_env(seed)
    recorder = Recorder(rail_env, Always(DO_NOTHING), scenario, seed, "random")
    while not rail_env.dones["__all__"]:
        actions = dict(enumerate(rng.integers(5, size=len(scenario.trains)).tolist()))
        rail_env.step(actions)
        recorder.note(actions)
        for agent, run in zip(rail_env.agents, recorder.recording.runs, strict=True):
            assert run.arrival == agent.arrival_time
            assert (run.spells[-1].activity == Activity.BROKEN) == agent.state.is_malfunction_state()
            if run.arrival is not None:
                assert run.visits[-1].cell == scenario.trains[agent.handle].target
            elif agent.state.is_on_map_state():
                assert run.visits[-1][1:] == agent.current_configuration
            if run.spells[-1].activity == Activity.BLOCKED:
                assert run.spells[-1].blocker not in (-1, agent.handle)


def test_a_gif_shows_trains_in_the_colour_of_what_they_do(tmp_path):
    lab.save_replay(lab.record_episode(Always(MOVE_FORWARD), HEAD_ON), tmp_path / "jam.gif")
    with Image.open(tmp_path / "jam.gif") as gif:
        blocked = []
        for frame in (0, gif.n_frames - 1):
            gif.seek(frame)
            colour = ImageColor.getrgb(LOOKS[Activity.BLOCKED].colour)
            blocked.append((np.array(gif.convert("RGB")) == colour).all(axis=2).sum())
    assert blocked[1] > blocked[0] + 500


def test_another_file_type_is_refused(tmp_path):
    with pytest.raises(lab.LabError, match=r"must end in \.html or \.gif"):
        lab.save_replay(lab.record_episode(Always(MOVE_FORWARD), HEAD_ON), tmp_path / "jam.mp4")


def test_a_cell_of_track_can_have_its_own_colour():
    image = draw_track(grid_from_drawing(LINE), 20, {(0, 2): "#ff0000"})
    expected = [ImageColor.getrgb(colour) for colour in (TRACK, "#ff0000", PAPER)]
    assert [image.getpixel(point) for point in ((30, 10), (50, 10), (50, 2))] == expected
