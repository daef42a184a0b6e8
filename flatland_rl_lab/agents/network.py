"""Q-networks."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from flatland_rl_lab.agents.convolutional import ConvolutionalNetwork
from flatland_rl_lab.agents.lanes import WIDTH
from flatland_rl_lab.agents.sparse import GO, STOP, VALUE, Weights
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
        """The parameters are those of `Weights`, in its order."""
        super().__init__()
        width, each = config.width, (features - shared) // 2
        self.read_shared = _uniform(shared, shared, width)
        self.read_branch = _uniform(each, each, width)
        self.hidden = _uniform(width, config.layers - 1, width, width)
        self.biases = _uniform(width, config.layers, width)
        self.heads = _uniform(width, 3, width)
        self.head_biases = _uniform(width, 3)

    def forward(self, observations: Tensor) -> Tensor:
        shared, branches = observations.tensor_split([len(self.read_shared)], dim=1)
        common = shared @ self.read_shared + self.biases[0]
        each = (branches.unflatten(1, (2, -1)) @ self.read_branch + common.unsqueeze(1)).relu()
        for layer in range(1, len(self.biases)):
            each = (each @ self.hidden[layer - 1] + self.biases[layer]).relu()
        outputs = each @ self.heads.T
        both = outputs.sum(dim=1) + self.head_biases
        return both[:, VALUE, None] + torch.cat([outputs[..., GO] + self.head_biases[GO], both[:, STOP, None]], dim=1)


def has_kernels(network: nn.Module) -> bool:
    """Whether `sparse` can take the place of torch."""
    return isinstance(network, PartitionedNetwork) and network.heads.is_cpu and network.heads.shape[1] == WIDTH


def as_weights(network: nn.Module) -> Weights:
    """For a network that `has_kernels`. The arrays share its memory."""
    return Weights(*(parameter.detach().numpy() for parameter in network.parameters()))


def _uniform(inputs: int, *shape: int) -> nn.Parameter:
    """Drawn as ``nn.Linear`` draws its own."""
    return nn.Parameter(torch.empty(shape).uniform_(-1, 1) / inputs**0.5)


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
