"""``network=transformer``"""

import math

import torch
from gymnasium.spaces import Discrete
from torch import Tensor, nn
from torch.nn import functional

from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.agents.network.trunk import Trunk, silent

_HEADS = 4
_FIRST_GAIN = 0.15


class TransformerNetwork(nn.Module):
    """The default network with self-attention among the asked train's branches and the tokens of the other trains.

    The order of the tokens does not matter.
    """

    def __init__(
        self,
        observation_space: ObservationSpace,
        action_space: Discrete,
        width: int = 64,
        layers: int = 2,
        blocks: int = 1,
    ) -> None:
        super().__init__()
        self.trunk = Trunk(observation_space, action_space, width, layers)
        self.sides = nn.Parameter(torch.zeros(self.trunk.parts, width))
        """They tell the left branch from the right, as a token's features do."""
        self.read_token = nn.Sequential(nn.Linear(observation_space.token_shape[1], width), nn.ReLU())
        self.blocks = nn.ModuleList(_Block(width) for _ in range(blocks))

    def forward(self, observations: Tensor, tokens: Tensor, padding: Tensor) -> Tensor:
        """A number for each action."""
        own = self.trunk.parts
        sequence = torch.cat([self.trunk.read(observations) + self.sides, self.read_token(tokens)], dim=1)
        attended = ~functional.pad(padding, (own, 0))[:, None, None]
        for number, block in enumerate(self.blocks, start=1):  # of the last block, only the branches are read
            sequence = block(sequence, attended, own if number == len(self.blocks) else sequence.shape[1])
        return self.trunk(sequence)


class _Block(nn.Module):
    """A transformer block that normalises first. Unlike torch's own, it can spare the outputs that nobody reads."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.heads = math.gcd(width, _HEADS)
        self.norm, self.query, self.key_and_value = (
            _quiet_norm(width),
            nn.Linear(width, width, bias=False),
            nn.Linear(width, 2 * width, bias=False),
        )
        self.project = silent(width, width)
        self.feed_forward = nn.Sequential(_quiet_norm(width), nn.Linear(width, width), nn.ReLU(), silent(width, width))

    def forward(self, sequence: Tensor, attended: Tensor, outputs: int) -> Tensor:
        normed = self.norm(sequence)
        parts = self.query(normed[:, :outputs]), *self.key_and_value(normed).chunk(2, dim=2)
        query, key, value = (part.unflatten(2, (self.heads, -1)).transpose(1, 2) for part in parts)
        answers = functional.scaled_dot_product_attention(query, key, value, attended)
        sequence = sequence[:, :outputs] + self.project(answers.transpose(1, 2).flatten(2))
        return sequence + self.feed_forward(sequence)


def _quiet_norm(width: int) -> nn.LayerNorm:
    """With the usual gain of 1, the first updates of a block drown out the layers around it."""
    norm = nn.LayerNorm(width)
    nn.init.constant_(norm.weight, _FIRST_GAIN)
    return norm
