"""The bridge between a stock ``RailEnv`` and the code that runs in training."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from flatland.envs.rail_env import RailEnv
from flatland.envs.rail_env_action import RailEnvActions
from flatland.envs.rail_env_policy import RailEnvPolicy

from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.observations import RoutesObservation, TokensObservation
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.rules import Rule, play_out
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.policies.oversight import oversight_of
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.rail_env import describe
from flatland_rl_lab.sim.delays import begin_counting
from flatland_rl_lab.sim.mirror import mirror, mirror_stops
from flatland_rl_lab.sim.railway import Railway
from flatland_rl_lab.sim.state import MOVING, State
from flatland_rl_lab.sim.step import Actions, Simulation, new_simulation, step
from flatland_rl_lab.tasks import load_task
from flatland_rl_lab.tasks.guessing import nearest_task

FullObservations = Sequence[RailEnv] | Mapping[int, RailEnv]
_ACTIONS = [RailEnvActions.from_value(value) for value in range(5)]


class ActManyError(LabError, NotImplementedError):
    def __init__(self) -> None:
        super().__init__("this policy decides for all trains together: call act_many(handles, [rail_env]), not act")


def observed_env(observations: FullObservations) -> RailEnv:
    rail_env = next(iter(observations.values() if isinstance(observations, Mapping) else observations), None)
    if not isinstance(rail_env, RailEnv):
        raise LabError(
            f"this policy needs FullEnvObservation, but was given a {type(rail_env).__name__}; "
            "with Flatland's commands, pass --obs-builder flatland.envs.observations.FullEnvObservation"
        )
    return rail_env


def _is_sluggish(agent: Any) -> bool:
    """After ``reset(False, False)``, a train may enter the map at speed 0. On a curve only a halt cures that."""
    return bool(agent.speed_counter.speed != agent.speed_counter.max_speed)


class MirroringPolicy(RailEnvPolicy, ABC):
    """Copies the present state of a ``RailEnv`` into the twin's arrays, and decides there.

    It needs ``FullEnvObservation``. It notices a new episode by itself, can take over at any step, and plans on from
    the true state when a train has not done as told.
    """

    policy_name = ""
    mask_name = ""
    is_learned = False
    own_classes: Mapping[str, type] = MappingProxyType({})
    """Those that its checkpoint names, by those names."""
    agent_name = ""
    """The learner that trained it, if one did."""
    notes: Mapping[str, Any] = MappingProxyType({})
    """Those of its checkpoint."""

    def __init__(self) -> None:
        self._episode_key: tuple[RailEnv, int] | None = None
        self._step = -1
        self._seed = 0
        """For any noise in the observations of the episode that begins."""
        self._actions: list[RailEnvActions] = []

    @abstractmethod
    def begin(self, scenario: Scenario) -> tuple[Railway, State]:
        """Prepare for an episode, and return the arrays into which it is to be mirrored."""

    @abstractmethod
    def decide(self) -> Actions:
        """A Flatland action for every train."""

    def play_on_twin(self, scenario: Scenario, seed: int) -> Simulation:
        """A whole episode with no ``RailEnv``. The seed gives other malfunctions than it does there."""
        rail, state = self.begin(scenario)
        simulation = new_simulation(rail, scenario.malfunctions, seed, scenario.departure_delays)._replace(state=state)
        self._episode_key = None
        begin_counting(rail, simulation.delays)
        while not state.clock["over"][0]:
            step(simulation, self.decide())
        return simulation

    def act(self, observation: Any, **_: Any) -> RailEnvActions:
        raise ActManyError

    def act_many(self, handles: Sequence[int], observations: FullObservations, **_: Any) -> dict[int, RailEnvActions]:
        rail_env = observed_env(observations)
        now = rail_env._elapsed_steps
        if self._episode_key != (rail_env, rail_env.num_resets) or now < self._step:
            self._seed = zlib.crc32(repr((rail_env.random_seed, rail_env.num_resets)).encode())
            self._rail, self._state = self.begin(Scenario(**vars(describe(rail_env, "RailEnv", exact=False))))
            self._episode_key, self._step = (rail_env, rail_env.num_resets), -1
            self._sluggish = [agent for agent in rail_env.agents if _is_sluggish(agent)]
        if now != self._step:
            mirror(rail_env, self._rail, self._state)
            if now != self._step + 1:
                mirror_stops(rail_env, self._rail, self._state)
            self._step, self._actions = now, [_ACTIONS[action] for action in self.decide().tolist()]
            for agent in self._sluggish:
                if agent.state == MOVING and _is_sluggish(agent):
                    self._actions[agent.handle] = RailEnvActions.STOP_MOVING
        actions = self._actions
        return {handle: actions[handle] for handle in handles}


class RulePolicy(MirroringPolicy):
    """Puts the decisions of a `Dispatch` to a rule: a network, `greedy`, or any other."""

    def __init__(self, rule: Rule, setup: Setup, task: str | None = None) -> None:
        super().__init__()
        self.mask_name, self.task = setup.mask.name, task or nearest_task(setup.mask.name)
        self.rule, self.given_setup = rule, setup
        setup = replace(setup, mask=setup.mask.in_policy(), rewards=None)  # it aims at the rewards of the episode
        self._dispatch = Dispatch(setup)

    @property
    def setup(self) -> Setup:
        return self._dispatch.setup

    @property
    def episode(self) -> Episode:
        return self._dispatch.episodes[0]

    def check_task(self, task: str | None) -> None:
        """Refuse a task other than the one that the policy was made for, whose decisions it could not read.

        Another version of its own task will do, since a policy brings its own observation.
        """
        own = load_task(self.task).name
        if task is not None and load_task(task).name.rpartition("-v")[0] != own.rpartition("-v")[0]:
            raise LabError(f"task={task}: the policy is for {own}; leave task= out, or name another mask= to try it on")

    def differs_from(self, task: str) -> list[str]:
        """The parts of its setup that are not the task's."""
        usual = Setup.of(task=task)
        usual = replace(usual, mask=usual.mask.in_policy())
        if type(self.setup.observation) is TokensObservation and usual.observation == RoutesObservation():
            usual = replace(usual, observation=self.setup.observation)  # tokens are there for every entry to use
        return [key for key, value in vars(usual).items() if value != getattr(self.setup, key)]

    def begin(self, scenario: Scenario) -> tuple[Railway, State]:
        episode = self._dispatch.start(0, scenario, self._seed)  # its simulation is never stepped
        self._oversight = oversight_of(episode)
        return episode.simulation.rail, episode.simulation.state

    @property
    def is_plain_rule(self) -> bool:
        """Whether ``rule`` is all there is to it, and so can play any `Dispatch`."""
        return type(self).before_asking is RulePolicy.before_asking

    def play_on_twin(self, scenario: Scenario, seed: int) -> Simulation:
        if not self.is_plain_rule:
            return super().play_on_twin(scenario, seed)
        simulation, self._episode_key = self._dispatch.start(0, scenario, seed).simulation, None
        begin_counting(simulation.rail, simulation.delays)
        play_out(self.rule, self._dispatch)
        return simulation

    @property
    def episodes_at_once(self) -> int:
        """How many `play_together` is best given."""
        return getattr(self.rule, "episodes_at_once", 1)

    def play_together(self, scenarios: Sequence[Scenario], seeds: Sequence[int]) -> list[Outcome]:
        """Whole episodes on the twin, with one call of the rule for a decision in each."""
        dispatch = Dispatch(self.setup)
        for env, (scenario, seed) in enumerate(zip(scenarios, seeds, strict=True)):
            dispatch.start(env, scenario, seed)
        play_out(self.rule, dispatch)
        return [dispatch.outcome(env) for env in range(len(scenarios))]

    def before_asking(self) -> None:
        """Called on each step, once the mask's reservations fit the present."""

    def decide(self) -> Actions:
        if (actions := self._oversight.catch_up()) is not None:
            return actions
        self.before_asking()
        while len((pending := self._dispatch.ask(steps=0)).trains):
            self._dispatch.act(pending, self.rule(self._dispatch, pending))
        self._oversight.steer(self.episode.actions)
        return self.episode.actions
