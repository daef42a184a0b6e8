"""The Stable-Baselines3 face of the batched environment."""

import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from flatland_rl_lab._jit import Flags, Floats
from flatland_rl_lab.envs.batch.env import BatchEnv
from flatland_rl_lab.envs.batch.step import Step

_LONGEST_ROLLOUT = 2**16


class PlayedSteps(deque[Step]):
    """The steps whose rows have been given actions, for a rollout buffer to read. A saved model holds none of them."""

    def __reduce__(self) -> Any:
        return type(self), ()


class Sb3BatchEnv(VecEnv):
    """Its own rewards are sums over all trains, and serve only the log. Learning goes by ``played``."""

    def __init__(self, batch_env: BatchEnv) -> None:
        self.batch_env, self.played = batch_env, PlayedSteps(maxlen=_LONGEST_ROLLOUT)
        self.render_mode, self._started = None, time.time()
        self._lengths = np.zeros(batch_env.num_envs, np.int64)
        super().__init__(batch_env.num_envs, batch_env.single_observation_space, batch_env.single_action_space)

    def reset(self) -> Floats:
        seeds: Any = None if None in self._seeds else self._seeds
        self._step = self.batch_env.reset(seeds)
        self._reset_seeds()
        self.played.clear()
        self._lengths[:] = 0
        return self._step.observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        self.played.append(self._step._replace(observations=self._step.observations[:0].copy()))
        step = self._step = self.batch_env.step(self._actions)
        self._lengths += 1
        dones, infos = np.zeros(self.num_envs, np.bool_), list[dict[str, Any]]({} for _ in step.envs)
        for env, outcome, total in zip(step.ended.tolist(), step.outcomes, step.returns.tolist(), strict=True):
            episode = {"r": total, "l": int(self._lengths[env]), "t": round(time.time() - self._started, 6)}
            last = np.zeros_like(step.observations[env])
            infos[env] = outcome._asdict() | {"episode": episode, "terminal_observation": last}
            dones[env], self._lengths[env] = True, 0
        rewards = np.bincount(step.feedback.envs, step.feedback.rewards, self.num_envs).astype(np.float32)
        return step.observations, rewards, dones, infos

    def action_masks(self) -> Flags:
        return self._step.masks

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """The environments are one object, so the method runs once, and must give a row for each."""
        results = getattr(self, method_name)(*args, **kwargs)
        return [results[env] for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [
            getattr(self if hasattr(self, attr_name) else self.batch_env, attr_name) for _ in self._get_indices(indices)
        ]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """On the batched environment, and so for all: ``set_attr("traffic", 0.5)``."""
        setattr(self.batch_env, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def close(self) -> None:
        self.batch_env.close()
