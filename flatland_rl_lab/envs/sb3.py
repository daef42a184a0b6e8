"""The Stable-Baselines3 face of the vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from flatland_rl_lab.compiled import Flags, Floats
from flatland_rl_lab.envs.single_agent import FlatlandLabVectorEnv
from flatland_rl_lab.envs.supply import Scenarios


def sb3_env(scenario: Scenarios = None, n_envs: int = 8, **settings: Any) -> "Sb3Env":
    """``n_envs`` of ``FlatlandLab-v0`` as one ``VecEnv``, with the masks that ``MaskablePPO`` asks for."""
    return Sb3Env(FlatlandLabVectorEnv(n_envs, scenario, **settings))


class Sb3Env(VecEnv):
    def __init__(self, vector_env: FlatlandLabVectorEnv) -> None:
        self.vector_env = vector_env
        super().__init__(vector_env.num_envs, vector_env.single_observation_space, vector_env.single_action_space)

    def reset(self) -> Floats:
        observations, _ = self.vector_env.reset(seed=self._seeds)
        self._reset_seeds()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.vector_env.step(self._actions)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": flag} for flag in truncated.tolist()]
        for env in np.flatnonzero(terminated | truncated):
            infos[env] |= {key: values[env].item() for key, values in info["final_info"].items() if key[0] != "_"}
            infos[env]["terminal_observation"] = info["final_obs"][env]
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def action_masks(self) -> Flags:
        return self.vector_env.action_masks()

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        results = getattr(self.vector_env, method_name)(*args, **kwargs)
        return [results[env] for env in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector_env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The environments are one object, so this sets the attribute for all."""
        setattr(self.vector_env, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.vector_env.render() or [None] * self.num_envs

    def close(self) -> None:
        self.vector_env.close()
