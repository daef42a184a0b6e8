"""``network=recurrent``"""

from gymnasium.spaces import Discrete
from torch import Tensor, nn

from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.agents.network.trunk import Trunk, silent


class RecurrentNetwork(nn.Module):
    """The default network with a GRU, which remembers what a train has seen at its earlier decisions."""

    def __init__(
        self, observation_space: ObservationSpace, action_space: Discrete, width: int = 64, layers: int = 2
    ) -> None:
        super().__init__()
        self.memory_size = width
        self.trunk = Trunk(observation_space, action_space, width, layers)
        self.remember, self.recall = nn.GRUCell(width, width), silent(width, width)

    def forward(self, observations: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        """A number for each action, and the next memory."""
        parts = self.trunk.read(observations)
        memory = self.remember(parts.relu().mean(dim=1), memory)
        return self.trunk(parts + self.recall(memory).unsqueeze(1)), memory
