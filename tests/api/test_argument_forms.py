"""Every entry point takes maps, observations, rewards and policies in every form that an environment does."""

import itertools
import logging
from dataclasses import asdict, replace

import gymnasium
import numpy as np
import pytest
from flatland.core.env_observation_builder import ObservationBuilder
from flatland.env_generation.env_generator import env_generator
from flatland.envs.observations import FullEnvObservation, GlobalObsForRailEnv, TreeObsForRailEnv
from flatland.envs.predictions import ShortestPathPredictorForRailEnv
from flatland.envs.rewards import ECML2026Rewards

import flatland_rl_lab as lab
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.rewards import ThesisReward
from flatland_rl_lab.masks import CprMask
from flatland_rl_lab.scenarios.reward_factors import REWARD_FACTORS
from tests.maps import EAST, PASSING_LOOP, SMALL_POOL, WEST, drawn

CASE = drawn(PASSING_LOOP, lab.Train((1, 1), EAST, (1, 7)), lab.Train((1, 6), WEST, (1, 0)), max_steps=40)
ECML = REWARD_FACTORS["ecml2026"]


class Odometer(ObservationBuilder):
    """It remembers."""

    def __init__(self, scale=1.0):
        super().__init__()
        self.scale = scale

    def reset(self, env=None):
        super().reset(env)
        self.cells, self.steps = {}, 0

    def get_many(self, handles=None):
        self.steps += 1
        for agent in self.env.agents:
            moved = None is not agent.old_configuration != agent.current_configuration
            self.cells[agent.handle] = self.cells.get(agent.handle, 0) + moved
        return {handle: self.scale * np.array([self.cells[handle], self.steps]) for handle in handles}


class Deeper(TreeObsForRailEnv):
    def __init__(self, **arguments):
        super().__init__(**arguments)


def saved(folder):
    CASE.save(folder / "maps" / "Level_0.pkl")
    return folder / "maps"


FORMS = {
    "maps": {
        "scenario": lambda _: CASE,
        "RailEnv": lambda _: CASE.to_rail_env(),
        "folder": saved,
        "file name": lambda folder: str(saved(folder) / "Level_0.pkl"),
        "glob": lambda folder: f"{saved(folder)}/Level_*.pkl",
        "mixed tuple": lambda folder: (CASE, CASE.to_rail_env(), saved(folder)),
        "iterator": lambda _: itertools.repeat(CASE, 3),
        "iterator of RailEnvs": lambda _: (CASE.to_rail_env() for _ in range(3)),
        "function": lambda _: lambda rng: CASE,
        "function of RailEnvs": lambda _: lambda rng: CASE.to_rail_env(),
        "pool": lambda _: replace(SMALL_POOL, max_trains=2, networks=2),
    },
    "observation": {
        "name": lambda _: "position",
        "part": lambda _: TreeObservation(1),
        "stock tree": lambda _: TreeObsForRailEnv(1),
        "with a predictor": lambda _: TreeObsForRailEnv(1, ShortestPathPredictorForRailEnv(5)),
        "as large as the map": lambda _: GlobalObsForRailEnv(),
        "subclass with **kwargs": lambda _: Deeper(max_depth=1),
        "own builder": lambda _: Odometer(0.1),
    },
    "rewards": {
        "name": lambda _: "ecml2026",
        "object": lambda _: ECML2026Rewards(),
        "class": lambda _: ECML2026Rewards,
        "factors": lambda _: ECML,
        "dict": lambda _: asdict(ECML),
    },
    "reward": {"name": lambda _: "thesis", "part": lambda _: ThesisReward()},
    "mask": {"name": lambda _: "cpr", "part": lambda _: CprMask()},
}


def go(observations, masks):
    return masks.argmax(axis=1)


def in_parallel_env(_, maps, **settings):
    env = lab.parallel_env(maps, **settings)
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen, *_ = env.step({agent: int(each["action_mask"].argmax()) for agent, each in seen.items()})
    return env.outcome.arrived


def in_gymnasium(_, maps, **settings):
    env = gymnasium.make("FlatlandLab-v1", scenario=maps, **settings)
    (_, info), is_over = env.reset(seed=0), False
    while not is_over:
        _, _, is_over, _, info = env.step(info["action_mask"].argmax())
    return info["arrived"]


def in_batch_env(_, maps, **settings):
    envs = lab.batch_env(maps, 1, **settings)
    step = envs.reset(seed=0)
    while not step.outcomes:
        step = envs.step(step.masks.argmax(axis=1))
    return step.outcomes[0].arrived


def in_train(train, maps, **settings):
    """And the run is then played from its checkpoint."""
    quick = {"decisions": 130, "teacher": None, "agent.network.state": "concatenated", "mask": "timed"}
    quick |= {"agent.imitation.pretraining": 0, "validation.times": 1}
    run = train(maps=maps, **quick | settings)
    return lab.evaluate(run, CASE, engine="twin", baselines=[], workers=1)["arrived"].min()


def in_evaluate(_, maps, **settings):
    return lab.evaluate(go, maps, engine="twin", baselines=[], **settings)["arrived"].min()


def in_as_policy(_, maps, **settings):
    return lab.evaluate(lab.as_policy(go, **settings), maps, baselines=[])["arrived"].min()


@pytest.mark.parametrize(
    "entry_point", [in_parallel_env, in_gymnasium, in_batch_env, in_train, in_evaluate, in_as_policy]
)
@pytest.mark.parametrize(("argument", "form"), [(argument, form) for argument in FORMS for form in FORMS[argument]])
def test_every_entry_point_takes_every_form(train, tmp_path, entry_point, argument, form):
    assert entry_point(train, **{"maps": CASE, argument: FORMS[argument][form](tmp_path)}) == 2


class Plain:
    def act_many(self, handles, *, observations):
        self.seen = observations
        return dict.fromkeys(handles, 2)


@pytest.mark.parametrize("policy", [Plain, Plain(), f"{__name__}.Plain"], ids=["class", "object", "path"])
def test_a_policy_need_not_be_a_subclass(train, policy):
    alone = replace(CASE, trains=CASE.trains[:1])
    assert lab.evaluate(policy, alone, workers=1)[["arrived"]].sum().item() == 1


class CountingSteps:
    steps = 0

    def act_many(self, handles, observations):
        self.steps += 1
        assert self.steps == observations[0]._elapsed_steps + 1
        return dict.fromkeys(handles, 2)


@pytest.mark.parametrize("policy", [CountingSteps, f"{__name__}.CountingSteps"], ids=["class", "path"])
@pytest.mark.usefixtures("train")
def test_a_policy_class_is_built_anew_for_each_episode(policy):
    alone = replace(CASE, trains=CASE.trains[:1])
    assert lab.evaluate(policy, alone, seeds=[0, 1], workers=1)["arrived"].tolist() == [1, 1]


def test_a_policy_object_is_fed_by_the_builder_given(train):
    lab.evaluate(policy := Plain(), CASE, observation=Odometer())
    assert policy.seen[0].shape == (2,)


@pytest.mark.parametrize("make", [lab.env, lab.parallel_env])
def test_a_builder_that_remembers_gives_the_values_of_a_stock_env(make):
    scenario = replace(SMALL_POOL.on_network(0, np.random.default_rng(0)), malfunctions=lab.scenarios.Malfunctions())
    scenario = replace(scenario, trains=scenario.trains[:1])
    stock, policy, expected = scenario.to_rail_env(0, Odometer()), lab.as_policy(go, mask="none"), {}
    while not stock.dones["__all__"]:
        expected[stock._elapsed_steps] = stock.obs_dict[0].tolist()
        stock.step(policy.act_many([0], [stock]))

    env, seen = make(scenario, mask="none", observation=Odometer()), {}
    observations = (env.reset() or [None])[0]
    while env.agents and not env.outcome.arrived and env.elapsed_steps < len(expected):
        own = env.observe("train_0") if make is lab.env else observations["train_0"]
        if own["action_mask"][:2].any():
            seen[env.elapsed_steps] = own["observation"].tolist()
        action = int(own["action_mask"].argmax())
        observations = (env.step(action if make is lab.env else {"train_0": action}) or [None])[0]
    assert 2 < len(seen) < len(expected) / 2
    assert seen == {step: expected[step] for step in seen}


@pytest.mark.parametrize("make", [lab.parallel_env, lambda *given, **settings: lab.sb3_env(*given, 3, **settings)])
def test_seeing_every_step_changes_no_reward(make):
    def rewards(observation):
        env, total = make(replace(SMALL_POOL, max_trains=6), observation=observation), []
        if make is lab.parallel_env:
            seen, _ = env.reset(seed=0)
            while env.agents:
                seen, paid, *_ = env.step({agent: int(each["action_mask"].argmax()) for agent, each in seen.items()})
                total.append(paid)
            return total
        env.seed(0)
        env.reset()
        return [env.step(np.stack(env.env_method("action_masks")).argmax(axis=1))[1].tolist() for _ in range(60)]

    assert rewards(Odometer()) == rewards("position")


def test_a_function_with_memory_learns_the_train_and_the_start_of_its_episode(train):
    calls = []

    def act(observations, masks, trains, episode_starts):
        calls.extend(zip(trains.tolist(), episode_starts.tolist(), strict=True))
        return masks.argmax(axis=1)

    lab.evaluate(act, CASE, seeds=[0, 1], mask="none", baselines=[])
    assert sorted(train for train, is_first in calls if is_first) == [0, 0, 1, 1]
    assert calls[: len(calls) // 2] == calls[len(calls) // 2 :]
    assert calls[0][1]
    assert len(calls) > 4


def test_a_rail_env_that_would_draw_new_timetables_gets_a_notice(train, caplog):
    lab.parallel_env(CASE.to_rail_env())
    assert not caplog.messages
    drawing = env_generator(n_agents=2, seed=1, obs_builder_object=FullEnvObservation())[0]
    with caplog.at_level(logging.WARNING):
        lab.parallel_env(drawing)
        train(maps=drawing, decisions=1, teacher=None, mask="timed")
    assert sum("the one episode" in message for message in caplog.messages) == 2

    env = lab.parallel_env(eval(caplog.messages[0].rpartition("function: ")[2], {"env": drawing}))
    timetables = {(env.reset(seed=seed), env.scenario.trains)[1] for seed in range(2)}
    assert len(timetables) == 2
