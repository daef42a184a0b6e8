"""The fully connected networks. Both have a dueling head."""

import torch
from gymnasium.spaces import Box, Discrete
from torch import Tensor, nn

from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.errors import LabError

_GO, _VALUE, _STOP = range(3)
"""The heads."""


class PartitionedNetwork(nn.Module):
    """The default network. The same weights read each branch, so swapping the branches swaps their Q-values."""

    def __init__(
        self, observation_space: ObservationSpace, action_space: Discrete, width: int = 64, layers: int = 2
    ) -> None:
        super().__init__()
        shared = observation_space.shared_features
        if shared is None or action_space.n != 3:
            raise LabError(
                "agent.network.state=partitioned needs env.action_mapping=true and an observation with a part for "
                "each branch; use agent.network.state=concatenated"
            )
        each = (observation_space.shape[0] - shared) // 2
        self.read_shared = _uniform(shared, shared, width)
        self.read_branch = _uniform(each, each, width)
        self.hidden = _uniform(width, layers - 1, width, width)
        self.biases = _uniform(width, layers, width)
        self.heads = _uniform(width, 3, width)
        self.head_biases = _uniform(width, 3)

    def forward(self, observations: Tensor) -> Tensor:
        """The Q-values of left, right and stop, for a batch."""
        shared, branches = observations.tensor_split([len(self.read_shared)], dim=1)
        common = shared @ self.read_shared + self.biases[0]
        each = (branches.unflatten(1, (2, -1)) @ self.read_branch + common.unsqueeze(1)).relu()
        for layer in range(1, len(self.biases)):
            each = (each @ self.hidden[layer - 1] + self.biases[layer]).relu()
        outputs = each @ self.heads.T
        both = outputs.sum(dim=1) + self.head_biases
        advantages = torch.cat([outputs[..., _GO] + self.head_biases[_GO], both[:, _STOP, None]], dim=1)
        return both[:, _VALUE, None] + advantages


class ConcatenatedNetwork(nn.Module):
    """A multi-layer perceptron over the whole observation."""

    def __init__(self, observation_space: Box, action_space: Discrete, width: int = 64, layers: int = 2) -> None:
        super().__init__()
        inputs, outputs = observation_space.low.size, 1 + int(action_space.n)
        self.layers = nn.Sequential(nn.Linear(inputs, width), hidden_layers(width, layers), nn.Linear(width, outputs))

    def forward(self, observations: Tensor) -> Tensor:
        """The Q-value of each action, for a batch."""
        outputs = self.layers(observations.flatten(1))
        return outputs[:, :1] + outputs[:, 1:]


def hidden_layers(width: int, layers: int) -> nn.Sequential:
    hidden = nn.Sequential(nn.ReLU())
    for _ in range(layers - 1):
        hidden.extend([nn.Linear(width, width), nn.ReLU()])
    return hidden


def _uniform(inputs: int, *shape: int) -> nn.Parameter:
    """Drawn as ``nn.Linear`` draws its own."""
    return nn.Parameter(torch.empty(shape).uniform_(-1, 1) / inputs**0.5)
