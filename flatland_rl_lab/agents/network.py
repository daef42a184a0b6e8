"""Q-networks."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from flatland_rl_lab.agents.convolutional import ConvolutionalNetwork
from flatland_rl_lab.agents.table import Table
from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_choice, check_range


@dataclass(frozen=True)
class NetworkConfig:
    state: str = "partitioned"
    """``partitioned``: one network looks at each branch (thesis §6.8.10). ``concatenated``: one looks at both.
    ``convolutional`` is for the global observation, and ``table`` for tabular Q-learning."""
    width: int = 64
    layers: int = 2

    def __post_init__(self) -> None:
        check_choice("agent.network.state", self.state, ("partitioned", "concatenated", "convolutional", "table"))
        check_range("agent.network.width", self.width, 1, 4096)
        check_range("agent.network.layers", self.layers, 1, 16)

    def check_trainable(self) -> None:
        if self.state == "table":
            raise LabError("agent.network.state=table is for agent=tabular only")

    def build(self, setup: Setup, seed: int = 0) -> nn.Module:
        """A network on the CPU. Its weights depend on ``seed`` alone, and torch's own generator is left untouched."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return self._build(setup)

    def _build(self, setup: Setup) -> nn.Module:
        features, shared = setup.observation.stored_length, setup.observation.shared_features
        if self.state == "table":
            return Table(features, setup.actions)
        if isinstance(setup.observation, GlobalObservation) != (self.state == "convolutional"):
            raise LabError("observation=global and agent.network.state=convolutional work only with each other")
        if isinstance(setup.observation, GlobalObservation):
            return ConvolutionalNetwork(setup.observation, setup.actions, self.width, _hidden_layers(self))
        if self.state == "concatenated":
            return ConcatenatedNetwork(features, setup.actions, self)
        if shared is None or not setup.action_mapping:
            raise LabError(
                "agent.network.state=partitioned needs env.action_mapping=true and an observation with a part for "
                "each branch; use agent.network.state=concatenated"
            )
        return PartitionedNetwork(features, shared, self)


class PartitionedNetwork(nn.Module):
    """The same weights read each branch, so swapping the branches swaps their Q-values and leaves that of stop."""

    def __init__(self, features: int, shared: int, config: NetworkConfig) -> None:
        super().__init__()
        self.shared = shared
        self.read_shared = nn.Linear(shared, config.width)
        self.read_branch = nn.Linear((features - shared) // 2, config.width, bias=False)
        self.hidden = _hidden_layers(config)
        self.go = nn.Linear(config.width, 1)
        self.value_and_stop = nn.Linear(config.width, 2)

    def forward(self, observations: Tensor) -> Tensor:
        shared, branches = observations[:, : self.shared], observations[:, self.shared :].unflatten(1, (2, -1))
        each = self.hidden(self.read_branch(branches) + self.read_shared(shared).unsqueeze(1))
        value, stop = self.value_and_stop(each.sum(dim=1)).split(1, dim=1)
        return value + torch.cat([self.go(each).squeeze(2), stop], dim=1)


class ConcatenatedNetwork(nn.Module):
    def __init__(self, features: int, actions: int, config: NetworkConfig) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(features, config.width), _hidden_layers(config), nn.Linear(config.width, 1 + actions)
        )

    def forward(self, observations: Tensor) -> Tensor:
        outputs = self.layers(observations)
        return outputs[:, :1] + outputs[:, 1:]


def _hidden_layers(config: NetworkConfig) -> nn.Sequential:
    layers = nn.Sequential(nn.ReLU())
    for _ in range(config.layers - 1):
        layers.extend([nn.Linear(config.width, config.width), nn.ReLU()])
    return layers
