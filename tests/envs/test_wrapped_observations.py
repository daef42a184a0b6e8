"""Observations that wrap another, or that add noise."""

import copy
import random
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from flatland.core.env_observation_builder import ObservationBuilder
from flatland.envs.observations import TreeObsForRailEnv
from flatland.envs.observations_perturbed import perturbation_tree_observation_builder_wrapper
from flatland.envs.predictions import ShortestPathPredictorForRailEnv

import flatland_rl_lab as lab
from flatland_rl_lab.envs.adapters.single_agent import FlatlandLabEnv, FlatlandLabVectorEnv
from flatland_rl_lab.envs.observations import Observation, RoutesObservation, TreeObservation
from tests.api.conftest import TINY
from tests.maps import SMALL_POOL

SCENARIO = replace(SMALL_POOL, max_trains=8)(np.random.default_rng(1))
RECIPE = {key: value for key, value in TINY.items() if not key.startswith(("teacher", "env."))}


@dataclass(frozen=True)
class Halved(Observation):
    """Its observer knows only the two public methods."""

    inner: str = "routes"

    @property
    def plain(self):
        return RoutesObservation() if self.inner == "routes" else TreeObservation(layout=3)

    def space(self):
        return self.plain.space()

    def observer(self):
        return Halving(self.plain.observer())


class Halving:
    def __init__(self, inner):
        self.inner = inner

    def watch(self, env, scenario, view):
        self.inner.watch(env, scenario, view)

    def observe(self, envs, trains):
        return self.inner.observe(envs, trains) / 2


class ForwardingAll(Halving):
    def __getattr__(self, name):
        return getattr(self.inner, name)


@pytest.mark.parametrize("wrapper", [Halving, ForwardingAll])
@pytest.mark.parametrize(("inner", "task"), [("routes", "free"), ("tree", "planned")])
def test_a_wrapped_observation_sees_what_the_plain_one_does(inner, task, wrapper, monkeypatch):
    monkeypatch.setattr(Halved, "observer", lambda self: wrapper(self.plain.observer()))
    both = [lab.batch_env(SCENARIO, 2, task=task, observation=each) for each in (Halved(inner), Halved(inner).plain)]
    steps = [envs.reset(seed=0) for envs in both]
    for _ in range(20):
        np.testing.assert_array_equal(2 * steps[0].observations, steps[1].observations)
        steps = [envs.step(steps[1].masks.argmax(axis=1)) for envs in both]


def test_a_wrapped_observation_trains(tmp_path):
    run = lab.train(task="free", observation=Halved(), maps=SCENARIO, out=tmp_path, **RECIPE)
    assert run.policy.setup.observation == Halved()
    assert run.config["agent"]["network"]["state"] == "concatenated"


def test_a_network_that_was_chosen_is_never_replaced(tmp_path):
    with pytest.raises(lab.LabError, match="a part for each branch"):
        lab.train(task="free", observation=Halved(), network="partitioned", maps=SCENARIO, out=tmp_path, **RECIPE)


def test_flatlands_perturbed_tree_is_the_tree_or_blank():
    def first_seen(rate):
        tree = TreeObsForRailEnv(1)
        wrapped = perturbation_tree_observation_builder_wrapper(tree, np.random.RandomState(0), rate, 2, 3)
        return FlatlandLabEnv(SCENARIO, task="free", observation=tree if rate is None else wrapped).reset(seed=0)[0]

    np.testing.assert_array_equal(first_seen(0), first_seen(None))
    assert (first_seen(100) == -1).all()


class MyPredictor(ShortestPathPredictorForRailEnv):
    pass


def test_a_builder_with_a_predictor_of_ones_own_trains_and_loads(tmp_path):
    observation = TreeObsForRailEnv(1, MyPredictor(10))
    run = lab.train(task="free", observation=observation, maps=SCENARIO, out=tmp_path, **RECIPE)
    predictor = run.policy.setup.observation.new_builder().predictor
    assert (type(predictor), predictor.max_depth) == (MyPredictor, 10)


class Noise(ObservationBuilder):
    def __init__(self, generator):
        super().__init__()
        self.generator = generator

    def get(self, handle=0):
        return np.array([(self.generator or self.env.np_random).random()])


@pytest.mark.parametrize("generator", [None, np.random.default_rng(0), np.random.RandomState(0), random.Random(0)])
def test_each_episode_has_fresh_noise_that_repeats_under_its_seed(generator):
    env = FlatlandLabEnv(SCENARIO, task="free", observation=Noise(generator))
    first, following, other, again = (env.reset(seed=seed)[0].item() for seed in (0, None, 1, 0))
    assert len({first, following, other}) == 3
    assert again == first


@pytest.mark.parametrize("make", [lab.parallel_env, lab.env, FlatlandLabEnv, partial(FlatlandLabVectorEnv, 2)])
def test_copies_of_an_unseeded_env_differ_until_it_has_been_reset(make):
    drawn = []

    def maps(rng):
        drawn.append(rng.random())
        return SCENARIO

    def first_draws(env):
        draws = set()
        for twin in copy.deepcopy(env), copy.deepcopy(env):
            twin.reset()
            draws.add(drawn[-1])
        return draws

    env = make(maps)
    assert len(first_draws(env)) == 2
    env.reset()
    assert len(first_draws(env)) == 1
