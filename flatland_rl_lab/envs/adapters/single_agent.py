"""``FlatlandLab-v0`` and ``-v1``: the Gymnasium environment and its native vector form."""

import sys
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from flatland_rl_lab._jit import Flags, Floats
from flatland_rl_lab.envs.adapters.factory import source_and_setup
from flatland_rl_lab.envs.adapters.rendering import RENDERING
from flatland_rl_lab.envs.adapters.team import Team
from flatland_rl_lab.envs.observations import TreeObservation
from flatland_rl_lab.envs.outcome import Outcome
from flatland_rl_lab.envs.supply import Scenarios
from flatland_rl_lab.errors import LabError, check_count
from flatland_rl_lab.scenarios import Scenario

Info = dict[str, Any]


class FlatlandLabEnv(gymnasium.Env[Any, Any]):
    """A step is one train's decision. The reward is the sum of all trains' rewards since the last step.

    The observation is that train's. `action_masks` and ``info["action_mask"]`` give its mask, and ``info["train"]`` its
    handle. A masked action is replaced by a safe one. The last ``info`` holds the fields of `Outcome`.

    At the step limit the episode is truncated. No train is asked then, so the last observation is all zeros, and no
    value should be taken from it. With ``limit_terminates`` the episode is terminated too, which tells a learner so.

    With ``full_info``, every ``info`` holds the `Outcome` so far. A recorder such as Minari needs the same keys on
    every step, so that is the default if Minari has been imported.
    """

    metadata = RENDERING.copy()

    def __init__(
        self,
        scenario: Scenarios = None,
        render_mode: str | None = None,
        *,
        limit_terminates: bool = False,
        full_info: bool | None = None,
        **settings: Any,
    ) -> None:
        self._full_info = full_info
        self._team = Team(*source_and_setup(scenario, settings), 1, render_mode)
        self.render_mode, self._limit_terminates = render_mode, limit_terminates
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
        rewards, terminated, truncated = self._team.step(np.asarray(action))
        terminated |= truncated & self._limit_terminates
        info = self._info(is_last=terminated[0] or truncated[0])
        return self._team.observe()[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info

    def action_masks(self) -> Flags:
        return self._team.masks[0].copy()

    def render(self) -> Any:
        return self._team.picture(0)

    def _info(self, is_last: bool = False) -> Info:
        info = {"action_mask": self._team.masks[0].astype(np.int8), "train": int(self._team.trains[0])}
        is_full = "minari" in sys.modules if self._full_info is None else self._full_info
        return info | self.outcome._asdict() if is_last or is_full else info


class FlatlandLabVectorEnv(VectorEnv[Floats, NDArray[Any], NDArray[Any]]):
    """Many `FlatlandLabEnv` on the batched simulator.

    Args:
        autoreset_mode: Any of Gymnasium's three, or its name.
        max_episode_steps: Decisions after which an episode is truncated.
    """

    metadata = RENDERING | {"autoreset_mode": AutoresetMode.SAME_STEP}

    def __init__(
        self,
        num_envs: int = 8,
        scenario: Scenarios = None,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        max_episode_steps: int | None = None,
        limit_terminates: bool = False,
        **settings: Any,
    ) -> None:
        if max_episode_steps is not None:
            check_count("max_episode_steps", max_episode_steps, 1)
        self._team = Team(*source_and_setup(scenario, settings), num_envs, render_mode)
        self.num_envs, self.render_mode, self._limit_terminates = num_envs, render_mode, limit_terminates
        self.autoreset_mode, self._most_decisions = _as_mode(autoreset_mode), max_episode_steps or np.inf
        self.metadata = RENDERING | {"autoreset_mode": self.autoreset_mode}
        self._decisions, self._ended = np.zeros(num_envs, np.int64), np.zeros(num_envs, np.bool_)
        self.single_observation_space = self._team.setup.observation.space()
        self.single_action_space = Discrete(self._team.setup.actions)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs: list[np.random.Generator] = []

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Floats, Info]:
        """A whole number seeds environment ``i`` with ``seed + i``; a list gives each its own.

        ``options["reset_mask"]`` flags the environments to reset; by default all.
        """
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise LabError(f"options['reset_mask'] must be {self.num_envs} flags, not {chosen!r}")
        self._rngs = self._rngs or [np.random.default_rng() for _ in range(self.num_envs)]  # so copies differ
        if seed is not None:
            seeds = seed if isinstance(seed, list | tuple) else range(seed, seed + self.num_envs)
            for env, own in zip(range(self.num_envs), seeds, strict=True):
                if own is not None and chosen[env]:
                    self._rngs[env] = np.random.default_rng(own)
        self._team.start(self._begin(chosen))
        return self._team.observe(), self._info()

    def step(self, actions: NDArray[Any]) -> tuple[Floats, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        if self._ended.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise LabError("an episode has ended; reset it with options={'reset_mask': ...} before the next step")
        self._decisions += 1
        rewards, terminated, truncated = self._team.step(actions, self._begin(self._ended))
        terminated |= truncated & self._limit_terminates
        truncated |= (self._decisions >= self._most_decisions) & ~terminated
        self._ended = terminated | truncated
        endings: Info = {}
        observations, same_step = self._team.observe(), self.autoreset_mode == AutoresetMode.SAME_STEP
        for env in np.flatnonzero(self._ended).tolist():
            outcome = self.outcome_of(env)._asdict()
            ending = {"final_obs": observations[env], "final_info": outcome} if same_step else outcome
            endings = self._add_info(endings, ending, env)
        if endings and same_step:
            self._team.start(self._begin(self._ended))
            observations = self._team.observe()
        return observations, rewards, terminated, truncated, self._info() | endings

    def outcome_of(self, env: int) -> Outcome:
        """How one environment's episode has gone so far."""
        return self._team.outcome(env)

    def scenario_of(self, env: int) -> Scenario:
        return self._team.scenarios[env]

    def _begin(self, chosen: Flags) -> dict[int, np.random.Generator]:
        rngs = {env: self._rngs[env] for env in np.flatnonzero(chosen).tolist()}
        self._decisions[chosen], self._ended = 0, self._ended & ~chosen
        return rngs

    def action_masks(self) -> Flags:
        return self._team.masks.copy()

    def render(self) -> Any:
        return None if self.render_mode is None else tuple(self._team.picture(env) for env in range(self.num_envs))

    def _info(self) -> Info:
        everywhere = np.ones(self.num_envs, np.bool_)
        masks, trains = self._team.masks.astype(np.int8), self._team.trains.copy()
        return {"action_mask": masks, "_action_mask": everywhere, "train": trains, "_train": everywhere}


def _v1(settings: Info) -> Info:
    observation = TreeObservation(layout=2) if settings.get("task") is None else None
    return {"observation": observation, "limit_terminates": True} | settings


def env_v1(**settings: Any) -> FlatlandLabEnv:
    """Its observation shows stops, and the step limit terminates an episode."""
    return FlatlandLabEnv(**_v1(settings))


def vector_env_v1(num_envs: int = 8, **settings: Any) -> FlatlandLabVectorEnv:
    """Like Gymnasium's own, it resets an environment on the step after its episode ends."""
    return FlatlandLabVectorEnv(num_envs, **_v1({"autoreset_mode": AutoresetMode.NEXT_STEP} | settings))


env_v1.metadata = vector_env_v1.metadata = RENDERING  # type: ignore[attr-defined]


def _as_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode in (known, known.value, known.name, known.name.lower()):
            return known
    raise LabError(f"autoreset_mode must be one of {', '.join(known.value for known in AutoresetMode)}, not {mode!r}")
