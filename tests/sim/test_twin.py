"""The twin against a stock RailEnv."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flatland.envs.persistence import RailEnvPersister
from flatland.envs.step_utils.speed_counter import SpeedCounter
from flatland.envs.step_utils.states import TrainState
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab._jit import NONE, Batch
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.evaluation.stock_penalties import stock_penalties
from flatland_rl_lab.scenarios import DepartureDelays, Malfunctions, Stop, Train, load_scenarios
from flatland_rl_lab.sim.mirror import mirror
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.sim.rewards import PENALTIES
from flatland_rl_lab.sim.state import DONE, initial_state
from flatland_rl_lab.sim.step import new_simulation, step, step_many
from flatland_rl_lab.sim.stops import count_served
from tests.maps import EAST, LINE, SMALL_POOL, WEST, drawn, random_lines, random_scenario, seeds


def twin_view(simulation):
    rail, state = simulation[:2]
    for train in state.trains:
        node = rail.nodes[train["node"]]
        place = tuple(rail.cells[["row", "column"]][node["cell"]].tolist()), node["key"] % 4
        yield None if train["node"] == NONE else place, train["status"], train["broken"], round(train["reward"], 7)


def stock_view(rail_env):
    for agent in rail_env.agents:
        broken = agent.malfunction_handler.malfunction_down_counter
        yield (
            agent.current_configuration,
            agent.state.value,
            broken,
            round(float(rail_env.rewards_dict[agent.handle]), 7),
        )


def play_both(scenario, seed, choose):
    """Play a whole episode on both sides, with the malfunctions that the stock side draws. Counts what was seen."""
    rail_env, rail = scenario.to_rail_env(seed), build_railway(scenario)
    twin, mirrored, seen = new_simulation(rail, Malfunctions(), seed), initial_state(rail), Counter()
    handlers = [agent.malfunction_handler for agent in rail_env.agents]
    while not rail_env.dones["__all__"]:
        actions, counts = choose(rail_env), [handler.num_malfunctions for handler in handlers]
        rail_env.step(dict(enumerate(actions.tolist())))
        for train, handler in enumerate(handlers):
            if handler.num_malfunctions > counts[train]:
                twin.state.trains["broken"][train] = handler.malfunction_down_counter + 1
        before = twin.state.trains["status"].tolist()
        step(twin, actions)
        assert list(twin_view(twin)) == list(stock_view(rail_env)), f"step {rail_env._elapsed_steps}"

        mirror(rail_env, rail, mirrored)
        fields, running = ["status", "node", "broken", "arrival"], twin.state.trains["status"] != DONE
        assert mirrored.trains[fields].tolist() == twin.state.trains[fields].tolist()
        assert (mirrored.trains["progress"] == twin.state.trains["progress"])[running].all()
        assert (mirrored.occupants == twin.state.occupants).all()
        assert mirrored.clock.tolist() == twin.state.clock.tolist()
        assert mirrored.calls.tolist() == twin.state.calls.tolist()
        seen.update(zip(before, twin.state.trains["status"].tolist(), strict=True))
        places = rail.nodes["place"][twin.state.trains["node"][twin.state.trains["node"] != NONE]]
        seen["two on a bridge"] += len(set(places.tolist())) < len(places)
    stock = stock_penalties(rail_env, -twin.penalties.sum())
    assert stock.pop("stops_served") == count_served(rail, twin.state)
    assert sum(stock.values()) == pytest.approx(twin.penalties.sum())
    assert list(stock.values())[:4] == pytest.approx(twin.penalties.sum(axis=0)[:4])
    seen.update(kind for kind, total in zip(PENALTIES, twin.penalties.sum(axis=0), strict=True) if total)
    return seen


def arbitrary_actions(seed):
    rng = np.random.default_rng(seed)
    odds = rng.dirichlet([1, 2, 4, 2, 1])
    return lambda rail_env: rng.choice(5, len(rail_env.agents), p=odds).astype(np.int8)


def test_twin_matches_stock_on_300_whole_episodes_that_cover_every_change_of_state():
    seen = Counter()
    for seed in range(300):
        seen += play_both(random_scenario(seed), seed, arbitrary_actions(seed))
    changes = {before: {after for after in range(7) if seen[before, after]} for before in range(7)}
    assert changes[0] == {0, 1, 2}
    assert changes[1] == {1, 2, 3, 6}
    assert changes[2] >= {0, 1, 2, 3, 4}
    assert changes[3] == changes[4] == changes[5] == {3, 4, 5, 6}


def test_twin_matches_stock_on_300_episodes_with_bridges_stops_true_speeds_delays_and_any_rewards():
    seen = Counter()
    for seed in range(300):
        seen += play_both(random_lines(seed, max_trains=14), seed, arbitrary_actions(seed))
    assert all(seen[kind] > 10 for kind in (*PENALTIES, "two on a bridge")), seen


@pytest.mark.parametrize("mask", ["timed", "cpr"])
def test_twin_matches_stock_where_trains_serve_their_stops(mask):
    seen = sum((play_both(random_lines(seed), seed, dispatched(mask)) for seed in range(30)), Counter())
    assert seen["late_at_stop"] > 3


def test_departure_delays_hit_only_trains_that_stand_at_their_own_waypoints_and_as_often_as_in_flatland():
    stop = Stop((((0, 3), EAST),))
    trains = [Train((0, 3), EAST, (0, 6), stops=(stop,)), Train((0, 1), EAST, (0, 6), stops=(stop,))]
    trains += [Train((0, 4), EAST, (0, 7), stops=(Stop((((0, 5), EAST),)),)), Train((0, 6), WEST, (0, 0))]
    scenario = replace(
        drawn(LINE, *trains, max_steps=3000), departure_delays=DepartureDelays(0.2, 1, 3, first_step=500)
    )
    rail_env = scenario.to_rail_env()
    twin = new_simulation(build_railway(scenario), Malfunctions(), 0, scenario.departure_delays)
    broken = np.zeros((2, scenario.max_steps, len(trains)), bool)
    for now in range(scenario.max_steps):
        actions = np.array([2 if now < 2 else 4, 2 if now < 3 else 4, 2 if now < 3 else 4, 0], np.int8)
        rail_env.step(dict(enumerate(actions.tolist())))
        step(twin, actions)
        broken[:, now] = twin.state.trains["status"] == 5, [agent.state.value == 5 for agent in rail_env.agents]
    assert not broken[:, :499].any()
    ours, stock = broken[:, 500:].mean(axis=1)
    assert (ours > 0).tolist() == (stock > 0).tolist() == [True, False, True, False]
    assert ours == pytest.approx(stock, abs=0.06)


@settings(max_examples=40)
@given(seeds)
def test_twin_matches_stock_on_crowded_drawn_maps(seed):
    play_both(random_scenario(seed, max_trains=25, drawn_only=True), seed, arbitrary_actions(seed))


def dispatched(mask="cpr"):
    """Traffic that flows in queues and arrives, which arbitrary actions seldom give."""
    policy = RulePolicy(greedy, Setup.of(mask))
    return lambda env: np.array([a.value for a in policy.act_many(env.get_agent_handles(), [env]).values()], np.int8)


@pytest.mark.parametrize("seed", range(4))
def test_twin_matches_stock_in_flowing_traffic(seed):
    scenario = replace(SMALL_POOL(np.random.default_rng(seed)), malfunctions=Malfunctions(1 / 100, 2, 10))
    assert play_both(scenario, seed, dispatched())[3, DONE] > 0


def test_twin_matches_stock_on_an_official_map_with_stray_track(cases):
    assert play_both(load_scenarios(cases / "round2" / "Test_0")[0], 0, dispatched())[3, DONE] > 40


def test_malfunctions_come_as_often_and_last_as_long_as_flatlands():
    scenario = drawn(LINE, *[Train((0, 1), EAST, (0, 6))] * 50, max_steps=4000)
    twin, durations = new_simulation(build_railway(scenario), Malfunctions(0.02, 2, 4), seed=0), []
    exposed = 0
    for _ in range(scenario.max_steps):
        sound = twin.state.trains["broken"] == 0
        step(twin, np.zeros(50, np.int8))
        exposed += sound.sum()
        durations += [left + 1 for left in twin.state.trains["broken"][sound].tolist() if left]
    assert len(durations) / exposed == pytest.approx(1 - np.exp(-0.02), rel=0.05)
    assert set(durations) == {3, 4, 5}


def test_stepping_many_episodes_equals_stepping_each():
    scenarios = [random_scenario(seed) for seed in range(8)]
    alone, together = (
        [new_simulation(build_railway(scenario), scenario.malfunctions, 1) for scenario in scenarios] for _ in range(2)
    )
    batch = Batch(together)
    for actions in np.random.default_rng(0).integers(5, size=(150, 8, 10), dtype=np.int8):
        step_many(batch.compiled, actions)
        for one, many, row in zip(alone, together, actions, strict=True):
            if not one.state.clock["over"][0]:
                step(one, row)
            assert one.state.trains.tolist() == many.state.trains.tolist()


@pytest.mark.parametrize("speed", [2 / 3, 0.1 * 7, np.float32(0.8), 0.3 * 3, np.pi / 4, 5 / 6])
def test_a_speed_with_any_digits_plays_as_on_a_stock_env(speed, tmp_path):
    scenario = replace(SMALL_POOL.on_network(0, np.random.default_rng(0)), malfunctions=Malfunctions())
    scenario = replace(scenario, trains=tuple(replace(train, speed=speed) for train in scenario.trains[:6]))
    stock = scenario.to_rail_env()
    for agent in stock.agents:
        agent.speed_counter = SpeedCounter(float(speed))
    assert stock.agents[0].speed_counter.max_speed.denominator > 10**6
    RailEnvPersister.save(stock, str(tmp_path / "saved.pkl"))
    assert load_scenarios(tmp_path)[0].trains == scenario.trains
    policy = RulePolicy(greedy, Setup())
    while not stock.dones["__all__"]:
        stock.step(policy.act_many(stock.get_agent_handles(), [stock]))
    assert [agent.arrival_time for agent in stock.agents] == (
        policy.play_on_twin(scenario, 0).state.trains["arrival"].tolist()
    )


@given(st.floats(0.001, 1), st.integers(1, 10**6))
def test_a_rounded_speed_covers_as_many_whole_cells(speed, steps):
    (train,) = drawn(LINE, Train((0, 1), EAST, (0, 2), Fraction(speed))).trains
    for count in (steps, train.speed.denominator, Fraction(speed).limit_denominator().denominator):
        assert int(train.speed * count) == int(Fraction(speed) * count)


def test_a_rail_env_with_other_trains_is_not_mirrored():
    train = Train((0, 1), EAST, (0, 5))
    rail = build_railway(drawn(LINE, train))
    with pytest.raises(LabError, match="have changed"):
        mirror(drawn(LINE, train, train).to_rail_env(), rail, initial_state(rail))


def test_a_rail_env_with_a_train_off_the_known_track_is_not_mirrored():
    scenario = drawn(LINE, Train((0, 1), EAST, (0, 5)))
    rail_env, rail = scenario.to_rail_env(), build_railway(scenario)
    rail_env.agents[0].current_configuration = (3, 0), EAST
    rail_env.agents[0].state_machine.set_state(TrainState.MOVING)
    with pytest.raises(LabError, match="have changed"):
        mirror(rail_env, rail, initial_state(rail))
