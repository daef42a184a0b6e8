"""A critic that sees more than the train does. It is used in training only."""

import torch
from torch import Tensor, nn

from flatland_rl_lab.agents.network.dense import hidden_layers
from flatland_rl_lab.envs.core.accounts import EPISODE_FEATURES


class EpisodeCritic(nn.Module):
    """The value of a train's situation, from its observation and from the `episode_features` of all trains."""

    def __init__(self, features: int, width: int = 64) -> None:
        super().__init__()
        first = nn.Linear(features + EPISODE_FEATURES, width)
        self.layers = nn.Sequential(first, hidden_layers(width, 2), nn.Linear(width, 1))

    def forward(self, observations: Tensor, episodes: Tensor) -> Tensor:
        return self.layers(torch.cat([observations, episodes], dim=1))[:, 0]
