import sys
from dataclasses import replace

import numpy as np
import pytest
from flatland.envs.observations import GlobalObsForRailEnv, TreeObsForRailEnv
from flatland.envs.predictions import ShortestPathPredictorForRailEnv
from pettingzoo.test import parallel_api_test

import flatland_rl_lab as lab
from examples.own_parts import FewAtATime, OfferedJourneys, Punctuality
from flatland_rl_lab.agents.checkpoint import Checkpoint, load_checkpoint
from flatland_rl_lab.agents.network import NetworkConfig
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import FlatlandObservation
from flatland_rl_lab.envs.observations.stock import GivenBuilder, flatten
from flatland_rl_lab.envs.rules import greedy
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.evaluation.policies.mirroring import RulePolicy
from flatland_rl_lab.masks import FilterMask, TimedMask
from tests.api.test_saved_runs import as_in_a_new_process
from tests.maps import SMALL_POOL

SCENARIO = replace(SMALL_POOL, max_trains=8, malfunction_interval=60)(np.random.default_rng(1))


def tree():
    return TreeObsForRailEnv(2, ShortestPathPredictorForRailEnv(20))


@pytest.mark.parametrize("builder", [tree, GlobalObsForRailEnv])
def test_a_stock_builder_sees_through_our_wrappers_what_it_sees_on_a_stock_env(builder):
    rail_env, compared = SCENARIO.to_rail_env(0, builder()), []

    def comparing(dispatch, pending):
        expected = flatten(rail_env.obs_dict[pending.trains[0]], rail_env.obs_builder)
        compared.append(np.array_equal(dispatch.observe(pending)[0], expected))
        return greedy(dispatch, pending)

    policy = RulePolicy(comparing, Setup.of("cpr", GivenBuilder(builder(), SCENARIO)))
    while not rail_env.dones["__all__"] and rail_env._elapsed_steps < 150:
        rail_env.step(policy.act_many(rail_env.get_agent_handles(), [rail_env]))
    assert len(compared) > 15
    assert all(compared)


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
@pytest.mark.parametrize(
    "observation", [tree(), FlatlandObservation(), OfferedJourneys()], ids=["object", "config", "own"]
)
def test_other_observations_pass_the_api_test(observation):
    parallel_api_test(lab.parallel_env(SCENARIO, observation=observation), num_cycles=30)


@pytest.mark.parametrize("together", [False, True])
def test_a_filter_mask_holds_even_against_masked_actions(together):
    dispatch = Dispatch(Setup.of(FewAtATime(limit=2)), together=together)
    episode, most = dispatch.start(0, replace(SCENARIO, max_steps=10_000), 0), 0
    while len((pending := dispatch.ask()).trains):
        before, may_go = episode.drivers["cleared"].sum(), pending.allowed[:, :2].any()
        dispatch.act(pending, np.zeros(len(pending.trains), int))
        assert may_go or episode.drivers["cleared"].sum() == before
        most = max(most, episode.drivers["cleared"].sum())
    assert most == 2
    assert episode.simulation.state.clock["arrived"][0] == len(SCENARIO.trains)


@pytest.mark.parametrize("verdicts", [None, True, (True, False)])
def test_a_mask_that_returns_no_three_flags_is_named(verdicts):
    class Vague(FewAtATime):
        def allow(self, view, train):
            return verdicts

    with pytest.raises(lab.LabError, match=r"Vague\.allow must return three flags"):
        lab.env(SCENARIO, mask=Vague()).reset()


@pytest.mark.parametrize("members", [{}, {"base": TimedMask}], ids=["missing", "a class"])
def test_a_mask_without_a_base_is_named(members):
    with pytest.raises(lab.LabError, match=r"Loose must name the mask that it narrows"):
        type("Loose", (FilterMask,), members)


@pytest.mark.parametrize("worth", [None, 1.0, np.zeros((len(SCENARIO.trains), 1))], ids=["none", "scalar", "column"])
def test_a_reward_of_the_wrong_shape_is_named(worth):
    class Vague(Punctuality):
        def worth(self, accounts):
            return worth

    with pytest.raises(lab.LabError, match=r"Vague\.potential must return one number for each account"):
        lab.env(SCENARIO, reward=Vague()).reset()


def test_an_observation_of_the_wrong_shape_is_named():
    class Short(OfferedJourneys):
        def observe(self, view, train):
            return [1.0]

    env = lab.env(SCENARIO, observation=Short())
    env.reset()
    with pytest.raises(lab.LabError, match=r"Short gave shape \(1,\)"):
        env.last()


def test_a_checkpoint_never_imports_the_module_that_it_names(tmp_path, monkeypatch):
    setup, config = Setup.of(FewAtATime(limit=4), OfferedJourneys()), NetworkConfig("concatenated")
    Checkpoint("dqn", setup, config, config.build(setup), {}).save(tmp_path / "own.pt")
    assert load_checkpoint(tmp_path / "own.pt").setup.mask == FewAtATime(limit=4)
    monkeypatch.delitem(sys.modules, "examples.own_parts")
    as_in_a_new_process()
    with pytest.raises(lab.LabError, match=r"plugins=\[examples.own_parts\]"):
        load_checkpoint(tmp_path / "own.pt")
    assert "examples.own_parts" not in sys.modules
