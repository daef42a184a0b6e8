"""Whichever way a faulty scenario comes in, it is refused with its cell or train before a kernel can trip on it."""

import pickle
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flatland_rl_lab as lab
from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import ScenarioError, note_once
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.masks import MASKS
from flatland_rl_lab.scenarios import Scenario, Train, grid_from_drawing
from flatland_rl_lab.scenarios.track import DIRECTIONS, ENTRY_BITS, LEGAL_CELLS, OFFSETS
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.teacher.teacher import Teacher
from tests.maps import DRAWINGS, EAST, NORTH, drawn
from tests.sim.test_twin import arbitrary_actions, play_both

SOUND = drawn("╶──╴\n....\n╶──╴", Train((0, 1), EAST, (0, 2)), Train((2, 1), EAST, (2, 2)))
FIRST, SECOND = SOUND.trains
UNREACHABLE = replace(SOUND, trains=(FIRST, replace(SECOND, target=(0, 2))))


def with_cell(position, value):
    grid = SOUND.grid.copy()
    grid[position] = value
    return grid


FAULTS = {
    r"cell \(1, 1\) holds 7, which is none": (with_cell((1, 1), 7), SECOND),
    r"train 1: the start \(1, 1\) is not on the rails": (SOUND.grid, replace(SECOND, start=(1, 1))),
    r"train 1: the start \(-1, 1\) is outside": (SOUND.grid, replace(SECOND, start=(-1, 1))),
    r"train 1: the target \(9, 9\) is outside": (SOUND.grid, replace(SECOND, target=(9, 9))),
}


def from_file(dumps):
    def load(grid, train, folder):
        rows = [[each.start, each.heading, each.heading, each.target, False, {"speed": 1}] for each in (FIRST, train)]
        (folder / "case.pkl").write_bytes(dumps({"grid": grid.tolist(), "agents": rows}))
        lab.load_scenario(folder / "case.pkl")

    return load


def rail_env(grid, train):
    env = SOUND.to_rail_env()
    env.rail.grid[:] = grid
    env.agents[1].initial_configuration = train.start, train.heading
    env.agents[1].targets = {(train.target, heading) for heading in DIRECTIONS}
    return env


def from_a_copy(grid, train, _):
    tampered = replace(SOUND)
    vars(tampered).update(grid=grid, trains=(FIRST, train))
    pickle.loads(pickle.dumps(tampered))


WAYS_IN = {
    "constructor": lambda grid, train, _: Scenario("case", grid, (FIRST, train), 10),
    "replace": lambda grid, train, _: replace(SOUND, grid=grid, trains=(FIRST, train)),
    "a worker's copy": from_a_copy,
    "msgpack": from_file(msgpack.packb),
    "pickle": from_file(pickle.dumps),
    "from_rail_env": lambda grid, train, _: Scenario.from_rail_env(rail_env(grid, train)),
    "policy": lambda grid, train, _: lab.load_policy("greedy").act_many([0, 1], [rail_env(grid, train)] * 2),
}


@pytest.mark.parametrize("way_in", WAYS_IN)
def test_no_scenario_exists_with_broken_track_or_a_train_off_it(way_in, tmp_path):
    for message, (grid, train) in FAULTS.items():
        with pytest.raises(ScenarioError, match=message):
            WAYS_IN[way_in](grid, train, tmp_path)


STRANDED = {"unreachable": UNREACHABLE, "no way on": replace(SOUND, trains=(FIRST, replace(SECOND, heading=NORTH)))}
stranded = pytest.mark.parametrize("scenario", STRANDED.values(), ids=STRANDED)


@stranded
def test_the_twin_matches_flatland_with_a_train_that_cannot_arrive(scenario):
    for seed in range(5):
        play_both(scenario, seed, arbitrary_actions(seed))


@stranded
@pytest.mark.parametrize("mask", MASKS)
def test_such_a_train_is_never_asked_and_the_others_arrive(scenario, mask):
    env = lab.env(scenario, mask=mask)
    env.reset()
    for agent in env.agent_iter():
        seen, _, terminated, truncated, _ = env.last()
        assert agent == "train_0" or truncated
        env.step(None if terminated or truncated else int(seen["action_mask"].argmax()))
    assert env.outcome.arrived == 1


@stranded
@pytest.mark.parametrize("policy", ["dqn", "ippo", "cpr", "planner"])
def test_a_policy_leaves_it_off_the_map(scenario, policy):
    on_stock, on_twin = (play_episode(PolicySpec(policy), scenario, 0, (), engine) for engine in ("flatland", "twin"))
    assert (on_stock.arrived, on_stock.deadlocked, on_stock.score) == (1, 0, on_twin.score)


@stranded
def test_the_teacher_demonstrates_with_the_others(scenario):
    assert set(Teacher().demonstrate(Setup.of("none"), scenario).transitions()["train_ids"]) == {0}


@stranded
@pytest.mark.parametrize("command", ["evaluate", "solve"])
def test_a_command_plays_such_a_file_with_a_note(run, tmp_path, command, scenario, caplog):
    note_once.cache_clear()
    scenario.save(tmp_path / "Level_7.pkl")
    status, printed = run(command, "cases=Level_7.pkl", "workers=1")
    assert status == 0, printed
    assert sum("Level_7: train 1 at (2, 1)" in note and "stays off the map" in note for note in caplog.messages) == 1


@settings(max_examples=300)
@given(st.sampled_from(DRAWINGS), st.integers(0, 2**32))
def test_track_that_passes_the_checks_leads_only_to_nodes_that_exist(drawing, seed):
    rng = np.random.default_rng(seed)
    grid = np.pad(grid_from_drawing(drawing), (0, 2))[rng.integers(2) :, rng.integers(2) :]
    for _ in range(rng.integers(3)):
        grid.flat[rng.integers(grid.size)] = rng.choice(sorted(LEGAL_CELLS))
    cells = [tuple(cell) for cell in np.argwhere(grid).tolist()] or [(0, 0)]
    start = cells[rng.integers(len(cells))]
    heading = next((heading for heading in rng.permutation(4) if grid[start] & ENTRY_BITS[heading]), 0)
    try:
        rail = build_railway(Scenario("changed", grid, (Train(start, heading, start),), 10))
    except ScenarioError:
        return
    keys, strides = rail.nodes["key"], np.array(OFFSETS) @ (grid.shape[1], 1)
    assert keys[rail.journeys["start"][0]] == (start[0] * grid.shape[1] + start[1]) * 4 + heading
    for index, node in enumerate(rail.nodes):
        for following in set(node["exits"]) - {NONE, index}:
            assert keys[following] // 4 == keys[index] // 4 + strides[keys[following] % 4]
        assert node["opposite"] == index or rail.nodes["opposite"][node["opposite"]] == index
