"""Networks with a memory, and networks that read other trains as tokens."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

import flatland_rl_lab as lab
from flatland_rl_lab._jit import NONE
from flatland_rl_lab._plugins.registry import register
from flatland_rl_lab.agents.acting.networks import network_rule
from flatland_rl_lab.agents.checkpoint import load_checkpoint
from flatland_rl_lab.agents.learners.ippo import IppoConfig
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.agents.updates.ippo import batches, sequences
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import ExtendedRoutes, TokensObservation
from flatland_rl_lab.envs.rewards import Reward
from flatland_rl_lab.envs.rules import play
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Listed
from flatland_rl_lab.evaluation.episodes import PolicySpec, play_episode
from flatland_rl_lab.scenarios import Malfunctions, Train
from flatland_rl_lab.workers import LocalExecutor
from tests.agents.test_dqn import QUICK, trained
from tests.agents.test_resume import training, weights
from tests.maps import EAST, LINE, SMALL_POOL, drawn

FREE = Setup.of(task="free")
WITH_TOKENS = replace(FREE, observation=TokensObservation())
SHORT = IppoConfig(decisions=1500, schedule=1500, envs=5, rollout=32, batch_size=64, epochs=2, learning_rate=0.003)
BRIEFLY = {"task": "free", "maps": SMALL_POOL, "validation": {"maps": 1, "times": 1, "unseen": False}, "workers": 1}
IPPO = {"name": "ippo", "envs": 2, "rollout": 32, "decisions": 128, "schedule": 128}
STOP = 2


def first_decisions(setup, scenario, rule=None):
    """Of train 0: what it sees and what it does. Without a rule, every train goes."""
    dispatch = Dispatch(setup)
    dispatch.start(0, scenario, 0)
    while len((pending := dispatch.ask()).trains):
        actions = [0] if rule is None else rule(dispatch, pending)
        if pending.trains[0] == 0:
            yield dispatch.observe(pending)[0], actions[0], dispatch.episode(0).simulation.state.trains["node"][0]
        dispatch.act(pending, actions)


# In both problems, an odd step limit says what is right. So far off, no observation shows it.


@dataclass(frozen=True)
class CueAtHome(ExtendedRoutes):
    train_count = 1

    def train_features(self, view, train):
        return [(view.state.trains["node"][train] == NONE) * (2 * (view.rail.max_steps % 2) - 1)]


@dataclass(frozen=True)
class LongWayIfOdd(Reward):
    def worth(self, accounts):
        is_right = (accounts["cells"] > 8) == (accounts["max_steps"] % 2 == 1)
        return accounts["arrived"] * np.where(is_right, 1.0, 0.0) - 0.05 * accounts["idle"]


@dataclass(frozen=True)
class GiveWayIfOdd(Reward):
    def worth(self, accounts):
        has_waited = (accounts["train"] == 0) & (accounts["idle"] > 0)
        return has_waited * np.where(accounts["max_steps"] % 2 == 1, 1.0, -1.0)


def test_only_a_memory_can_act_at_a_fork_on_a_cue_that_was_shown_at_home():
    loop = "..┌──┐...\n╶─┵──┶──╴"
    scenarios = [drawn(loop, Train((1, 1), EAST, (1, 8)), max_steps=limit) for limit in (60, 61)]
    setup = replace(FREE, observation=CueAtHome(), reward=LongWayIfOdd())
    on_the_map = [[seen for seen, _, node in first_decisions(setup, each) if node != NONE] for each in scenarios]
    assert len(on_the_map[0])
    assert np.array_equal(*on_the_map)  # so with no memory, a network takes the same branch in both

    config = replace(SHORT, decisions=5000, schedule=5000, envs=8, rollout=16, batch_size=32, epochs=6)
    config = replace(config, learning_rate=0.005, gae_lambda=0.9, entropy=0.05, sequence_length=4)
    network = trained(replace(config, network=NetworkConfig("recurrent", 32)), setup, Listed(scenarios)).network
    even, odd = play(network_rule(network), setup, scenarios)
    assert (even.arrived, odd.arrived) == (1, 1)
    at_fork = [
        next(action for _, action, node in first_decisions(setup, each, network_rule(network)) if node != NONE)
        for each in scenarios
    ]
    assert at_fork == [1, 0]


@pytest.mark.parametrize(
    "config",
    [
        replace(SHORT, decisions=2500, schedule=2500, epochs=4),
        replace(QUICK, decisions=5000, schedule=5000, warmup=200),
    ],
    ids=["ippo", "dqn"],
)
def test_only_tokens_tell_whether_a_train_that_waits_to_depart_is_in_a_hurry(config):
    scenarios = [
        drawn(
            f"{LINE}\n{LINE}",
            Train((0, 1), EAST, (0, 3)),
            Train((1, 1), EAST, (1, 5), latest_arrival=due),
            max_steps=limit,
        )
        for due, limit in ((25, 30), (4, 31))
    ]
    setup, default = replace(WITH_TOKENS, reward=GiveWayIfOdd()), replace(FREE, reward=GiveWayIfOdd())
    assert np.array_equal(*(next(first_decisions(default, each))[0] for each in scenarios))

    network = trained(replace(config, network=NetworkConfig("transformer", 16)), setup, Listed(scenarios)).network
    assert [next(first_decisions(setup, each, network_rule(network)))[1] for each in scenarios] == [0, STOP]


def shaken(state, setup):
    """With no weight left at zero, so that the memory or the tokens count."""
    network = NetworkConfig(state, 16, blocks=2).build(setup)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        for parameter in network.parameters():
            parameter.data += 0.3 * torch.randn_like(parameter)
    return network


def test_the_transformer_minds_neither_the_order_of_the_tokens_nor_what_padding_holds():
    network, (count, features) = shaken("transformer", WITH_TOKENS), WITH_TOKENS.observation.token_shape
    seen, tokens = torch.rand(6, FREE.observation.stored_length), torch.rand(6, count, features)
    padding, order = torch.arange(count) >= torch.arange(6)[:, None], torch.randperm(count)
    expected = network(seen, tokens, padding)
    assert expected.isfinite().all()
    assert torch.allclose(network(seen, tokens[:, order], padding[:, order]), expected, atol=1e-4)
    assert torch.allclose(network(torch.cat([seen, (tokens * ~padding[..., None]).flatten(1)], 1)), expected, atol=1e-4)
    assert not torch.allclose(network(seen, tokens.flip(0), padding), expected, atol=1e-2)


@pytest.mark.parametrize(
    ("config", "setup"),
    [
        (replace(SHORT, network=NetworkConfig("recurrent", 16)), FREE),
        (replace(SHORT, network=NetworkConfig("transformer", 16), cooperation=1.0), WITH_TOKENS),
        (replace(QUICK, network=NetworkConfig("transformer", 16), decisions=1200, schedule=1200), WITH_TOKENS),
    ],
    ids=["recurrent", "transformer", "dqn"],
)
def test_a_run_is_the_same_whether_it_is_resumed_or_has_workers(tmp_path, config, setup):
    training(tmp_path / "whole", config, setup, None).run()
    training(tmp_path / "parts", replace(config, decisions=700), setup, None).run()
    assert not torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))
    with LocalExecutor().start(2 if config.network.state == "recurrent" else 1) as workers:
        training(tmp_path / "parts", config, setup, None, workers).run()
    assert torch.equal(weights(tmp_path / "parts"), weights(tmp_path / "whole"))


@pytest.mark.parametrize("task", ["free", "interlocked"])
@pytest.mark.parametrize("state", ["recurrent", "transformer"])
def test_a_network_acts_the_same_alone_in_a_batch_and_on_a_stock_rail_env(tmp_path, state, task):
    run = lab.train(agent=IPPO, network=state, out=tmp_path / "run", **BRIEFLY | {"task": task})
    checkpoint = load_checkpoint(run.folder)
    network = shaken(state, checkpoint.setup)
    config = NetworkConfig(state, 16, blocks=2)
    replace(checkpoint, network=network, network_config=config, temperature=2.0).save(tmp_path / "shaken.pt")
    scenarios = [
        replace(SMALL_POOL(np.random.default_rng(n)), malfunctions=Malfunctions(), max_steps=90) for n in (0, 1)
    ]
    policy = lab.load_policy("ippo", checkpoint=tmp_path / "shaken.pt")
    assert not policy.differs_from(task)
    for scenario, expected in zip(scenarios, policy.play_together(scenarios, [0, 0]), strict=True):
        for engine in "twin", "flatland":  # one policy for all, so each episode must clear the memories
            result = play_episode(PolicySpec("ippo", given=policy), scenario, 0, engine=engine)
            assert (result.mean_arrival, result.score) == pytest.approx((expected.mean_arrival, expected.score))


class Counting(nn.Module):
    """Its memory counts a train's decisions. It asks for everything."""

    memory_size, calls = 1, []

    def __init__(self, observation_space, action_space):
        super().__init__()
        self.layer = nn.Linear(observation_space.shape[0] + observation_space.token_shape[1], action_space.n)

    def forward(self, observations, padding, memory, tokens):
        assert torch.equal(padding, tokens[..., 0] == 0)
        self.calls.append((self.training, memory.detach()[:, 0].tolist()))
        return self.layer(torch.cat([observations, tokens.sum(dim=1)], dim=1)), memory + 1


def test_a_users_class_gets_each_trains_own_memory_and_the_tokens(tmp_path):
    run = lab.train(agent=IPPO, network=Counting, out=tmp_path, **BRIEFLY)
    assert run.config["observation"]["name"] == "tokens"
    learned_from = [memory for is_training, memory in Counting.calls if is_training]
    assert set(learned_from[1]) <= {count + 1 for count in learned_from[0]}  # the second decisions of the sequences

    rule, dispatch = network_rule(run.network), Dispatch(WITH_TOKENS)
    for _ in range(2):
        counts = np.zeros((3, 30))
        for env in range(3):
            dispatch.start(env, SMALL_POOL(np.random.default_rng(env)), 0)
        for _ in range(100):
            pending = dispatch.ask()
            dispatch.act(pending, rule(dispatch, pending))
            assert Counting.calls[-1][1] == counts[pending.envs, pending.trains].tolist()
            counts[pending.envs, pending.trains] += 1
        assert counts.max() > 2


@given(st.lists(st.integers(0, 4), min_size=1, max_size=60), st.integers(1, 6), st.integers(1, 20))
def test_batches_hold_each_decision_once_and_in_the_order_of_its_train(trains, length, batch_size):
    following = np.array(
        [next((n for n in range(row + 1, len(trains)) if trains[n] == t), NONE) for row, t in enumerate(trains)]
    )
    drawn_batches = list(batches(sequences(following, length), 1, batch_size))
    assert sorted(np.concatenate([batch.rows for batch in drawn_batches])) == list(range(len(trains)))
    for rows, sizes in drawn_batches:
        parts = np.split(rows, np.cumsum(sizes)[:-1])
        assert len(parts) <= length
        assert all(np.array_equal(following[one[: len(other)]], other) for one, other in pairwise(parts))


class Faulty(nn.Linear):
    def __init__(self, observation_space, action_space, memory_size=None):
        super().__init__(observation_space.shape[0], action_space.n)
        self.memory_size = memory_size


class Forgetful(Faulty):
    def forward(self, observations, memory):
        return super().forward(observations)


class Demanding(Faulty):
    def forward(self, observations, hidden):
        return super().forward(observations)


class Unasking(Faulty):
    def forward(self, observations, memory=None):
        return super().forward(observations), memory


class LonelyAttention(Faulty):
    def forward(self, observations, padding):
        return super().forward(observations) / (~padding).sum(dim=1, keepdim=True) * 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"network": Forgetful}, "its memory_size must be"),
        ({"network": partial(Forgetful, memory_size=4)}, r"the next memory, .* \(2, 4\)"),
        ({"network": Demanding}, "needs 'hidden'; after the observations it may ask for memory, tokens, padding"),
        ({"network": Unasking}, "give it no default"),
        ({"network": LonelyAttention}, "NaN where every token is padding"),
        ({"network": "recurrent", "agent": "dqn"}, "only agent=ippo can train"),
        ({"network": "recurrent", "agent": "ppo"}, "only agent=ippo can train"),
        ({"network": "transformer", "task": "timed"}, "which observation=tree does not give"),
    ],
)
def test_a_network_that_cannot_be_served_is_refused_with_the_cause(tmp_path, given, message):
    with pytest.raises(lab.LabError, match=message):
        lab.train(out=tmp_path, **BRIEFLY | {"agent": IPPO} | given)


def test_a_network_whose_further_arguments_have_defaults_is_called_as_before():
    class Optional(Faulty):
        def forward(self, observations, memory=None, tokens=None):
            assert (memory, tokens) == (None, None)
            return super().forward(observations)

    config = NetworkConfig(name=register(Optional))
    assert not config.reads_tokens
    assert trained(replace(SHORT, decisions=100, network=config), FREE, SMALL_POOL).decisions >= 100


def test_the_command_takes_a_network_by_its_short_name(run):
    arguments = ["task=free", "agent=ippo", "experiment=smoke", "agent.decisions=64", "validation.maps=1", "workers=1"]
    status, printed = run("train", *arguments, "network=transformer", "out=mine")
    assert status == 0, printed
    assert "Compiled network: not in use (it stands in for the partitioned network only)" in printed
    assert load_checkpoint("mine").network_config.state == "transformer"
    assert run("train", "resume=mine", "network=transformer", "agent.decisions=1000", "workers=1")[0] == 0
    assert "cannot change on resume" in run("train", "resume=mine", "network=recurrent")[1]
