"""Networks. Any ``nn.Module`` that is built as ``Class(observation_space, action_space, **settings)`` is one."""

from flatland_rl_lab.agents.network.attention import AttentionNetwork
from flatland_rl_lab.agents.network.config import NetworkConfig
from flatland_rl_lab.agents.network.dense import ConcatenatedNetwork, PartitionedNetwork
from flatland_rl_lab.agents.network.recurrent import RecurrentNetwork
from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.agents.network.transformer import TransformerNetwork

__all__ = [
    "AttentionNetwork",
    "ConcatenatedNetwork",
    "NetworkConfig",
    "ObservationSpace",
    "PartitionedNetwork",
    "RecurrentNetwork",
    "TransformerNetwork",
]
