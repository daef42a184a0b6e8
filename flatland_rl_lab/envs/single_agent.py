"""``FlatlandLab-v0``: the Gymnasium environment and its native vector form."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from flatland_rl_lab.compiled import Flags, Floats
from flatland_rl_lab.envs.factory import RENDERING, source_and_setup
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.supply import Scenarios
from flatland_rl_lab.envs.team import Team

Info = dict[str, Any]


class FlatlandLabEnv(gymnasium.Env[Any, Any]):
    """A step is one train's decision. The reward is the sum of all trains' rewards since the last step.

    The observation is that train's. `action_masks` and ``info["action_mask"]`` give its mask, and ``info["train"]`` its
    handle. A masked action is replaced by a safe one. The last ``info`` holds the fields of `Outcome`.
    """

    metadata = RENDERING.copy()

    def __init__(self, scenario: Scenarios = None, render_mode: str | None = None, **settings: Any) -> None:
        self._team = Team(*source_and_setup(scenario, settings), 1, render_mode)
        self.render_mode = render_mode
        self.observation_space = self._team.setup.observation.space()
        self.action_space = Discrete(self._team.setup.actions)

    @property
    def outcome(self) -> Outcome:
        return self._team.outcome(0)

    @property
    def elapsed_steps(self) -> int:
        """Flatland steps played in this episode."""
        return self.outcome.steps

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        super().reset(seed=seed)
        self._team.start({0: self.np_random})
        return self._team.observe()[0], self._info()

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, Info]:
        rewards, terminated, truncated, outcomes = self._team.step(np.asarray(action))
        info = self._info() | (outcomes[0]._asdict() if outcomes else {})
        return self._team.observe()[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info

    def action_masks(self) -> Flags:
        return self._team.masks[0].copy()

    def render(self) -> Any:
        return self._team.picture(0)

    def _info(self) -> Info:
        return {"action_mask": self._team.masks[0].astype(np.int8), "train": int(self._team.trains[0])}


class FlatlandLabVectorEnv(VectorEnv[Floats, NDArray[Any], NDArray[Any]]):
    """Many `FlatlandLabEnv` on the batched simulator. An episode that ends is replaced in the same step."""

    metadata = RENDERING | {"autoreset_mode": AutoresetMode.SAME_STEP}

    def __init__(
        self, num_envs: int = 8, scenario: Scenarios = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        self._team = Team(*source_and_setup(scenario, settings), num_envs, render_mode)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.single_observation_space = self._team.setup.observation.space()
        self.single_action_space = Discrete(self._team.setup.actions)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Floats, Info]:
        """A whole number seeds environment ``i`` with ``seed + i``; a list gives each its own."""
        if seed is not None:
            seeds = seed if isinstance(seed, list | tuple) else range(seed, seed + self.num_envs)
            self._rngs = [
                rng if own is None else np.random.default_rng(own) for rng, own in zip(self._rngs, seeds, strict=True)
            ]
        self._team.start(dict(enumerate(self._rngs)))
        return self._team.observe(), self._info()

    def step(self, actions: NDArray[Any]) -> tuple[Floats, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        rewards, terminated, truncated, outcomes = self._team.step(actions)
        finals: Info = {}
        for env, outcome in outcomes.items():
            nothing = np.zeros(self.single_observation_space.shape or (), np.float32)
            finals = self._add_info(finals, {"final_obs": nothing, "final_info": outcome._asdict()}, env)
        if outcomes:
            self._team.start({env: self._rngs[env] for env in outcomes})
        return self._team.observe(), rewards, terminated, truncated, self._info() | finals

    def action_masks(self) -> Flags:
        return self._team.masks.copy()

    def render(self) -> Any:
        return None if self.render_mode is None else tuple(self._team.picture(env) for env in range(self.num_envs))

    def _info(self) -> Info:
        everywhere = np.ones(self.num_envs, np.bool_)
        masks, trains = self._team.masks.astype(np.int8), self._team.trains.copy()
        return {"action_mask": masks, "_action_mask": everywhere, "train": trains, "_train": everywhere}
