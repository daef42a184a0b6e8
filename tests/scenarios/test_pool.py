"""Pools give varied, solvable, repeatable scenarios, and their cache can always be rebuilt."""

import math
import random
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from flatland.envs.rail_generators import sparse_rail_generator
from flatland.envs.timetable_generators import timetable_generator

from flatland_rl_lab.errors import LabError, ScenarioError
from flatland_rl_lab.scenarios import Malfunctions, MapPool, grid_from_drawing
from flatland_rl_lab.scenarios.generators.blueprint import Blueprint, MapSeed, Namespace, Stream
from flatland_rl_lab.scenarios.generators.rail_network import connected_network
from flatland_rl_lab.scenarios.generators.sparse import lay_track
from flatland_rl_lab.scenarios.track import NORTH, SOUTH, WEST

pytestmark = pytest.mark.usefixtures("network_cache")


def small_pool(**settings):
    return MapPool(**{"networks": 3, "max_side": 40} | settings)


def draw(pool, count=8, seed=0):
    rng = np.random.default_rng(seed)
    return [pool(rng) for _ in range(count)]


def contents(scenarios):
    return [(scenario.name, scenario.grid.tobytes(), scenario.trains) for scenario in scenarios]


def test_the_track_is_that_of_flatlands_own_generator():
    blueprint = Blueprint(MapSeed(Namespace.POOL, 0, 0), height=40, width=50, cities=6)
    rail, _ = lay_track(blueprint, np.random.RandomState(7))
    stock, _ = sparse_rail_generator(max_num_cities=6)(50, 40, 0, 0, np.random.RandomState(7))
    assert np.array_equal(rail.grid, stock.grid)


def test_journeys_use_only_the_headings_that_reach_another_city():
    # Going clockwise on the ring, a train never faces the switch, and one that comes from the spur goes clockwise.
    ring_and_spur = grid_from_drawing("┌──┐\n└┭─┘\n.│..\n.│..\n.│..")
    assert connected_network(ring_and_spur, [[(0, 1)], [(0, 2), (3, 1)]]).headings.size == 7
    network = connected_network(ring_and_spur, [[(0, 1)], [(3, 1)]])
    journeys = zip(network.starts.tolist(), network.headings.tolist(), network.targets.tolist(), strict=True)
    assert list(journeys) == [([0, 1], WEST, [3, 1]), ([3, 1], NORTH, [0, 1]), ([3, 1], SOUTH, [0, 1])]


def test_cities_that_are_not_connected_make_no_network():
    assert connected_network(grid_from_drawing("---.---"), [[(0, 1)], [(0, 5)]]) is None


def test_flatland_finds_a_path_for_every_train():
    for scenario in draw(small_pool()):
        paths = scenario.to_rail_env().distance_map.get_shortest_paths()
        assert all(path is not None and len(path) > 5 for path in paths.values())


def test_episodes_follow_the_pools_settings():
    pool = small_pool(min_crowding=2, max_crowding=4, malfunction_interval=500, timetabled=0)
    for scenario in draw(pool, 30):
        root = math.sqrt(scenario.track_cells)
        assert round(2 * root) <= len(scenario.trains) <= round(4 * root)
        assert all(20 <= side <= 40 for side in scenario.grid.shape)
        assert scenario.max_steps == 8 * (scenario.height + scenario.width + 20)
        assert scenario.malfunctions == Malfunctions(1 / 500, 20, 50)
        shares = Counter(train.speed for train in scenario.trains)
        assert sorted(1 / speed for speed in shares) == [1, 2, 3, 4]
        assert max(shares.values()) - min(shares.values()) <= 1


def test_the_ends_of_the_ranges_work():
    (lonely,) = draw(small_pool(max_side=20, min_crowding=0, max_crowding=0, malfunction_interval=0), 1)
    assert (lonely.grid.shape, len(lonely.trains), lonely.malfunctions) == ((20, 20), 1, Malfunctions())
    assert len(draw(small_pool(max_trains=5), 1)[0].trains) == 5


def test_every_episode_gets_fresh_trains():
    assert len({scenario.trains for scenario in draw(small_pool(networks=1))}) == 8


def test_the_default_pool_is_varied():
    blueprints = [MapPool().blueprint(number) for number in range(48)]
    areas = [blueprint.height * blueprint.width for blueprint in blueprints]
    assert min(areas) <= 20 * 35
    assert max(areas) >= 100 * 100
    assert 10 <= sum(blueprint.rails_between_cities == 1 for blueprint in blueprints) <= 14


def test_spawned_lazy_and_cached_generation_agree(tmp_path, network_cache, monkeypatch):
    small_pool = partial(MapPool, networks=3, max_side=40, seed=77)  # whose railways are not shipped
    prepared = small_pool()
    prepared.prepare(workers=2)
    assert len(list(network_cache.iterdir())) == 3
    expected = contents(draw(prepared))
    with monkeypatch.context() as patch:
        patch.delattr(Blueprint, "generate")
        assert contents(draw(small_pool())) == expected
    monkeypatch.setenv("FLATLAND_LAB_CACHE", str(tmp_path / "another"))
    assert contents(draw(small_pool())) == expected


def test_generation_leaves_the_global_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    small_pool().prepare(workers=1)
    assert (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]) == before


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: data[:100] + bytes(20) + data[120:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_cache_file_is_rebuilt(network_cache, damage):
    expected = contents(draw(small_pool(networks=1)))
    (file,) = network_cache.iterdir()
    damaged = damage(file.read_bytes())
    file.write_bytes(damaged)
    assert contents(draw(small_pool(networks=1))) == expected
    assert file.read_bytes() != damaged


def test_pools_with_different_seeds_share_no_network():
    training, validation = ({each.grid.tobytes() for each in draw(small_pool(seed=seed), 20)} for seed in (0, 1))
    assert len(training | validation) == 6


def test_no_pool_seed_gives_a_suites_random_numbers():
    seeds = [MapSeed(space, seed, number) for space in Namespace for seed in (0, 1, 2**32) for number in (0, 1)]
    states = [tuple(seed.sequence(stream).generate_state(2)) for seed in seeds for stream in Stream]
    assert len(set(states)) == len(states)


def test_an_impossible_blueprint_is_refused():
    with pytest.raises(ScenarioError, match="no network of 2 cities on 12 × 12 cells"):
        replace(MapPool().blueprint(0), height=12, width=12, cities=2).generate()


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("networks", 0),
        ("networks", 2.5),
        ("seed", -1),
        ("min_side", 10),
        ("max_side", 19),
        ("single_track", 1.5),
        ("min_crowding", -1),
        ("max_crowding", 1),
        ("max_trains", 0),
        ("malfunction_interval", 0.5),
        ("malfunction_interval", math.nan),
    ],
)
def test_a_bad_setting_is_refused_by_name(setting, value):
    with pytest.raises(LabError, match=f"^{setting} "):
        MapPool(**{setting: value})


def test_timetables_follow_the_rule_of_flatlands_own_generator():
    scenario = MapPool(networks=1, max_side=35, timetabled=1)(np.random.default_rng(0))
    rail_env = scenario.to_rail_env()
    stock = timetable_generator(rail_env.agents, rail_env.distance_map, None, np.random.RandomState(0))
    assert scenario.max_steps == stock.max_episode_steps
    windows = [latest[-1] - earliest[0] for earliest, latest in zip(*stock[:2], strict=True)]
    assert [train.latest_arrival - train.earliest_departure for train in scenario.trains] == windows
    assert max(train.latest_arrival for train in scenario.trains) <= scenario.max_steps
