"""Episodes as a single agent sees them: a step is one train's decision, and the reward is that of all trains."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats
from flatland_rl_lab.envs.adapters.rendering import Camera
from flatland_rl_lab.envs.dispatch import Dispatch
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_range
from flatland_rl_lab.scenarios import Scenario, ScenarioSource


class TeamStep(NamedTuple):
    rewards: NDArray[np.float64]
    terminated: Flags
    """All trains have arrived."""
    truncated: Flags
    """The step limit has come first."""


class Team:
    """An episode with no decision, as at its end, shows zeros and a mask that allows stop alone."""

    def __init__(self, source: ScenarioSource, setup: Setup, envs: int, render_mode: str | None) -> None:
        check_range("the number of environments", envs, 1, 4096)
        self.setup, self.envs, self._source = setup, envs, source
        self._dispatch = Dispatch(setup, reward_all=True)
        self._cameras = [Camera(render_mode) for _ in range(envs)]
        self.scenarios: dict[int, Scenario] = {}
        self._owed = np.zeros(envs)
        self._shape = setup.observation.space().shape
        self.masks = np.zeros((envs, setup.actions), np.bool_)
        self.trains = np.full(envs, -1)
        """Who is being asked; -1 for nobody."""

    def start(self, rngs: dict[int, np.random.Generator]) -> None:
        """Begin new episodes in these slots. The others keep their decisions."""
        for env, rng in rngs.items():
            self.scenarios[env] = self._source(rng)
            self._dispatch.start(env, self.scenarios[env], int(rng.integers(2**63)))
            self._owed[env] = 0.0
        self._ask()

    def step(self, actions: NDArray[Any], restart: dict[int, np.random.Generator] | None = None) -> TeamStep:
        """The slots to ``restart`` begin new episodes, and neither take an action nor give a reward."""
        if len(self.scenarios) < self.envs:
            raise LabError("call reset() before step()")
        self._dispatch.act(self._pending, np.reshape(actions, self.envs)[self._pending.envs])
        self.start(restart or {})
        playing = np.ones(self.envs, np.bool_)
        playing[list(restart or ())] = False
        rewards, self._owed = self._owed * playing, self._owed * ~playing
        ended = (self.trains < 0) & playing
        outcomes = map(self.outcome, np.flatnonzero(ended).tolist())
        terminated = np.zeros(self.envs, np.bool_)
        terminated[ended] = [outcome.arrived == outcome.trains for outcome in outcomes]
        return TeamStep(rewards, terminated, ended & ~terminated)

    def observe(self) -> Floats:
        observations = np.zeros((self.envs, *self._shape), np.float32)
        observations[self._pending.envs] = self._dispatch.show(self._pending)
        return observations

    def outcome(self, env: int) -> Outcome:
        return self._dispatch.outcome(env)

    def picture(self, env: int) -> NDArray[np.uint8] | None:
        episode = self._dispatch.episode(env)
        return self._cameras[env].picture(self.scenarios[env], episode)

    def _ask(self) -> None:
        self._pending = pending = self._dispatch.ask()
        earned = self._dispatch.collect_rewards()
        self._owed += np.bincount(earned.envs, earned.rewards, self.envs)
        self.masks = np.zeros_like(self.masks)
        self.masks[:, -1] = True
        self.masks[pending.envs] = pending.allowed
        self.trains = np.full(self.envs, -1)
        self.trains[pending.envs] = pending.trains
