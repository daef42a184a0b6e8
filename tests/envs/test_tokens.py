"""``observation=tokens``, and `ExtendedRoutes`."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from flatland_rl_lab.agents.checkpoint import load_checkpoint, load_weights, shipped_checkpoint
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import ExtendedRoutes, RoutesObservation, TokensObservation
from flatland_rl_lab.envs.rules import any_allowed
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.scenarios import Train
from tests.maps import EAST, PASSING_LOOP, WEST, any_scenario, drawn

LONG_LINE = "╶" + "─" * 20 + "╴"


@dataclass(frozen=True)
class WithHandles(ExtendedRoutes):
    train_count, branch_count = 1, 1

    def train_features(self, view, train):
        return [train + 1]

    def branch_features(self, view, train, branch):
        return [branch + 5]


def asked(scenario, observation, task="free", choose=lambda pending: [0]):
    """Each decision's train, and what it sees."""
    dispatch = Dispatch(Setup.of(task=task, observation=observation))
    dispatch.start(0, scenario, 0)
    while len((pending := dispatch.ask()).trains):
        yield pending.trains[0], dispatch.observe(pending)[0]
        dispatch.act(pending, choose(pending))


def tokens_seen(train, *trains):
    observation = TokensObservation()
    seen = next(seen for each, seen in asked(drawn(LONG_LINE, *trains), observation) if each == train)
    tokens = seen.view(observation.fields)[0]["tokens"]
    return tokens[tokens["exists"] == 1]


def test_a_train_that_waits_to_depart_is_a_token():
    (token,) = tokens_seen(0, Train((0, 1), EAST, (0, 9)), Train((0, 1), EAST, (0, 20), Fraction(1, 4)))
    assert (token["waiting"], token["same_cell"], token["speed"]) == (1, 1, 0.25)
    assert not token["branches"]["nearness"].any()


@pytest.mark.parametrize(
    ("other", "oncoming"), [(Train((0, 15), WEST, (0, 2)), 1), (Train((0, 6), EAST, (0, 20), Fraction(1, 3)), 0)]
)
def test_a_train_on_the_route_is_a_token_that_tells_which_way_it_goes(other, oncoming):
    (token,) = tokens_seen(1, other, Train((0, 1), EAST, (0, 20), earliest_departure=5))
    left, right = token["branches"]
    assert (token["waiting"], left["oncoming"], left["along"]) == (0, oncoming, 1 - oncoming)
    assert left["nearness"] > 0
    assert not any(right.tolist())


def test_a_train_that_runs_away_elsewhere_is_none():
    assert not len(tokens_seen(1, Train((0, 12), EAST, (0, 20)), Train((0, 8), WEST, (0, 1), earliest_departure=3)))


def test_a_train_knows_whom_it_holds_up():
    observation = TokensObservation()
    scenario = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 7)), Train((1, 1), EAST, (1, 7)))
    answers = iter([0] + [2] * 1000)  # the first train departs, and then waits at the fork for ever
    seen = asked(scenario, observation, choose=lambda pending: [next(answers) if pending.trains[0] == 0 else 0])
    held_up = [each.view(observation.fields)[0]["tokens"]["is_held_up"].sum() for train, each in seen if train == 0]
    assert (held_up[0], held_up[-1]) == (0, 1)


@settings(max_examples=40)
@given(st.integers(0, 2**31), st.sampled_from(["free", "interlocked"]), st.integers(1, 12))
def test_tokens_follow_the_routes_observation_and_padding_is_zero(seed, task, count):
    scenario, observation = any_scenario(seed), TokensObservation(tokens=count)

    def play(observation):
        rng = np.random.default_rng(seed)
        return asked(scenario, observation, task, lambda pending: any_allowed(rng, pending.allowed))

    for (_, seen), (_, plain) in zip(play(observation), play(RoutesObservation()), strict=True):
        tokens = seen[len(plain) :].reshape(observation.token_shape)
        assert np.array_equal(seen[: len(plain)], plain)
        assert observation.space().contains(seen)
        assert set(tokens[:, 0]) <= {0, 1}
        assert tokens[:, 0].sum() < len(scenario.trains)
        assert not tokens[tokens[:, 0] == 0].any()


@pytest.mark.parametrize("tokens", [0, 3])
def test_extended_routes_keep_every_feature_and_a_checkpoint_of_the_plain_ones_fits(tokens):
    scenario = drawn(PASSING_LOOP, Train((1, 1), EAST, (1, 7)), Train((1, 7), WEST, (1, 1)))
    own, plain, path = WithHandles(tokens=tokens), TokensObservation(tokens=tokens), shipped_checkpoint("free")
    shipped = load_checkpoint(path)
    network = shipped.network_config.build(Setup.of(task="free", observation=own))
    load_weights(path, network, own)
    for (train, seen), (_, usual) in zip(asked(scenario, own), asked(scenario, plain), strict=True):
        ours, theirs = seen.view(own.fields)[0], usual.view(plain.fields)[0]
        assert ours["extra"] == [train + 1]
        assert ours["branches"]["extra"][0] == [5]
        assert all(np.array_equal(ours[name], theirs[name]) for name in plain.fields.names if name != "branches")
        assert np.array_equal(ours["branches"]["meetings"], theirs["branches"]["meetings"])
        expected = shipped.network(torch.from_numpy(usual[None, : shipped.setup.observation.stored_length]))
        assert torch.allclose(network(torch.from_numpy(seen[None])), expected, atol=1e-5)
