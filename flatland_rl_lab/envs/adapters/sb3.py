"""The Stable-Baselines3 face of the vector environment."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from flatland_rl_lab._jit import Flags, Floats
from flatland_rl_lab.envs.adapters.single_agent import FlatlandLabVectorEnv
from flatland_rl_lab.envs.supply import Scenarios


def sb3_env(scenario: Scenarios = None, n_envs: int = 8, **settings: Any) -> "Sb3Env":
    """``n_envs`` of ``FlatlandLab-v0`` as one ``VecEnv``, with the masks that ``MaskablePPO`` asks for.

    It logs episodes as ``Monitor`` does. The step limit is a true end, so SB3 takes no value from beyond it.
    """
    return Sb3Env(FlatlandLabVectorEnv(n_envs, scenario, autoreset_mode="SameStep", limit_terminates=True, **settings))


class Sb3Env(VecEnv):
    def __init__(self, vector_env: FlatlandLabVectorEnv) -> None:
        self.vector_env, self._started = vector_env, time.time()
        self._returns, self._lengths = np.zeros(vector_env.num_envs), np.zeros(vector_env.num_envs, np.int64)
        super().__init__(vector_env.num_envs, vector_env.single_observation_space, vector_env.single_action_space)

    def reset(self) -> Floats:
        observations, _ = self.vector_env.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.vector_env.step(self._actions)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": flag} for flag in (truncated & ~terminated).tolist()]
        self._returns += rewards
        self._lengths += 1
        for env in np.flatnonzero(terminated | truncated):
            infos[env] |= {key: values[env].item() for key, values in info["final_info"].items() if key[0] != "_"}
            infos[env]["terminal_observation"] = info["final_obs"][env]
            seconds = round(time.time() - self._started, 6)
            infos[env]["episode"] = {"r": float(self._returns[env]), "l": int(self._lengths[env]), "t": seconds}
            self._returns[env] = self._lengths[env] = 0
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def action_masks(self) -> Flags:
        return self.vector_env.action_masks()

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """The environments are one object, so the method runs once."""
        results = getattr(self.vector_env, method_name)(*args, **kwargs)
        one_each = isinstance(results, np.ndarray | tuple | list) and len(results) == self.num_envs
        return [results[env] if one_each else results for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """As each environment would have it on its own."""
        batch = self.vector_env
        own: dict[str, Callable[[int], Any]] = {
            "observation_space": lambda _: batch.single_observation_space,
            "action_space": lambda _: batch.single_action_space,
            "outcome": batch.outcome_of,
            "elapsed_steps": lambda env: batch.outcome_of(env).steps,
            "scenario": batch.scenario_of,
            "action_masks": lambda env: lambda: batch.action_masks()[env],
        }
        value_in = own.get(attr_name, lambda _: getattr(batch, attr_name))
        return [value_in(env) for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The environments are one object, so this sets the attribute for all."""
        setattr(self.vector_env, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.vector_env.render() or [None] * self.num_envs

    def close(self) -> None:
        self.vector_env.close()
