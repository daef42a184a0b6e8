"""The layers of the default network, cut in two so that a memory or attention can go in between."""

import torch
from gymnasium.spaces import Discrete
from torch import Tensor, nn

from flatland_rl_lab.agents.network.dense import hidden_layers
from flatland_rl_lab.agents.network.spaces import ObservationSpace


class Trunk(nn.Module):
    """The same weights read each branch. An observation that has no part for each branch is read as a single part."""

    def __init__(self, observation_space: ObservationSpace, action_space: Discrete, width: int, layers: int) -> None:
        super().__init__()
        features, actions = observation_space.low.size, int(action_space.n)
        shared = observation_space.shared_features if actions == 3 else None
        self.parts, self.shared = (1, features) if shared is None else (2, shared)
        self.read_shared = nn.Linear(self.shared, width)
        self.read_branch = None if shared is None else nn.Linear((features - shared) // 2, width, bias=False)
        self.hidden = hidden_layers(width, layers)
        self.heads = nn.Linear(width, 1 + actions if shared is None else 3)

    def read(self, observations: Tensor) -> Tensor:
        """By row and part, ``width`` numbers."""
        observations = observations.flatten(1)
        common = self.read_shared(observations[:, : self.shared]).unsqueeze(1)
        if self.read_branch is None:
            return common
        return common + self.read_branch(observations[:, self.shared :].unflatten(1, (2, -1)))

    def forward(self, parts: Tensor) -> Tensor:
        """From those to a number for each action, by a dueling head."""
        outputs = self.heads(self.hidden(parts))
        both = outputs.sum(dim=1)
        if self.read_branch is None:
            return both[:, :1] + both[:, 1:]
        return both[:, :1] + torch.cat([outputs[..., 1], both[:, 2:]], dim=1)


def silent(inputs: int, outputs: int) -> nn.Linear:
    """A layer that gives zeros at first. So a network begins as the default one, and learns what to add."""
    layer = nn.Linear(inputs, outputs, bias=False)
    nn.init.zeros_(layer.weight)
    return layer
