"""Builds a MaskablePPO around one of our networks."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from flatland_rl_lab.agents.experience.sb3_buffer import sb3_per_train
from flatland_rl_lab.agents.training import Task
from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig
from flatland_rl_lab.envs.adapters.sb3 import sb3_env


class ActorAndCritic(nn.Module):
    """Takes the place of SB3's ``MlpExtractor``."""

    def __init__(self, actor: nn.Module, features: int, width: int, value_scale: float) -> None:
        super().__init__()
        self.actor, self.value_scale = actor, value_scale
        self.critic = nn.Sequential(
            nn.Linear(features, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), nn.Linear(width, 1)
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return self.actor(features)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.value_scale * self.critic(features)


def new_model(
    task: Task,
    new_heads: Callable[[int], nn.Module],
    optimizer: OptimizerConfig,
    envs: int,
    *,
    per_train: bool,
    **arguments: Any,
) -> MaskablePPO:
    """``new_heads`` makes an `ActorAndCritic` for a number of features. ``arguments`` are those of ``MaskablePPO``."""

    class Policy(MaskableActorCriticPolicy):
        def _build(self, lr_schedule: Any) -> None:
            heads: Any = new_heads(self.features_dim)
            identity: Any = nn.Identity()
            self.mlp_extractor, self.action_net, self.value_net = heads, identity, identity
            self.optimizer = optimizer.build(self.parameters(), lr_schedule(1))

    settings = {setting.name: getattr(task.setup, setting.name) for setting in fields(task.setup)}
    if per_train:
        arguments |= sb3_per_train(task.maps, envs, workers=task.threads, **settings)
    else:
        arguments["env"] = sb3_env(task.maps, envs, **settings)
    model = MaskablePPO(
        Policy,
        max_grad_norm=np.inf,  # the critic's gradients are far larger than the actor's, and would set a common limit
        seed=task.seed % 2**32,
        device=task.device,
        **arguments,
    )
    model.set_logger(Logger(None, []))
    return model
