"""``lab.sb3_per_train``: a rollout buffer for Stable-Baselines3 whose returns follow each train."""

from collections.abc import Generator
from typing import Any

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer

from flatland_rl_lab.agents.experience.trajectories import Trajectories
from flatland_rl_lab.envs.adapters.sb3_batch import PlayedSteps, Sb3BatchEnv
from flatland_rl_lab.envs.batch.env import batch_env
from flatland_rl_lab.envs.supply import Scenarios
from flatland_rl_lab.errors import LabError, check_range

_COLUMNS = ("observations", "actions", "values", "log_probs", "action_masks")


def sb3_per_train(
    scenario: Scenarios = None, n_envs: int = 32, *, reward_scale: float = 1.0, **settings: Any
) -> dict[str, Any]:
    """The arguments with which ``MaskablePPO`` learns from each train's own rewards.

    They are ``env``, ``rollout_buffer_class`` and ``rollout_buffer_kwargs``. Pass them all, also to ``load`` if the
    model is to train on: ``MaskablePPO("MlpPolicy", **lab.sb3_per_train(task="free"), gamma=1.0)``.
    ``gamma`` and ``gae_lambda`` then count for each decision of the same train.

    Args:
        reward_scale: Multiplies the rewards. Wrappers such as ``VecNormalize`` change only the observations.
        **settings: As for `batch_env`.
    """
    check_range("reward_scale", reward_scale, 0)
    env = Sb3BatchEnv(batch_env(scenario, n_envs, **settings))
    for_buffer = {"played": env.played, "reward_scale": reward_scale}
    return {"env": env, "rollout_buffer_class": PerTrainBuffer, "rollout_buffer_kwargs": for_buffer}


class PerTrainBuffer(MaskableRolloutBuffer):
    """A decision is learned from once: after the rollout in which its train is next asked, or ends."""

    def __init__(self, *arguments: Any, played: PlayedSteps, reward_scale: float = 1.0, **settings: Any) -> None:
        self._played, self._reward_scale, self._trajectories = played, reward_scale, Trajectories()
        super().__init__(*arguments, **settings)

    def add(self, *arguments: Any, **named: Any) -> None:
        if not self._played:
            raise LabError(
                "this model's env is not the one that came with its buffer; "
                "pass **lab.sb3_per_train(...) whole, also to load()"
            )
        super().add(*arguments, **named)
        step = self._played.pop()
        if self._played:  # a callback has stopped `learn` after a step, so the decisions before it lack feedback
            self._played.clear()
            self._trajectories = Trajectories()
        feedback = step.feedback._replace(rewards=self._reward_scale * step.feedback.rewards)
        columns = {name: getattr(self, name)[self.pos - 1] for name in _COLUMNS}
        self._trajectories.add(step._replace(feedback=feedback), **columns)

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        closed = self._trajectories.advantages(self.gamma, self.gae_lambda, by_duration=False)
        if len(closed["returns"]) < 2:
            raise LabError("hardly any train was asked twice in a whole rollout; raise n_steps, or agent.rollout")
        for name in (*_COLUMNS, "advantages", "returns"):
            setattr(self, name, closed[name])

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        """Batches of nearly equal size, since the number of decisions varies, and a tiny last one would be noise."""
        rows = np.random.permutation(len(self.returns))
        for batch in np.array_split(rows, max(round(len(rows) / (batch_size or len(rows))), 1)):
            yield self._get_samples(batch)
