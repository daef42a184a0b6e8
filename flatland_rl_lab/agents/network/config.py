"""Which network to build: a built-in one, or a user's class."""

from dataclasses import dataclass, field, replace
from inspect import signature
from typing import Any

import torch
from gymnasium.spaces import Discrete
from torch import nn

from flatland_rl_lab._plugins.registry import find_class
from flatland_rl_lab._plugins.settings import construct
from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.network.attention import AttentionNetwork
from flatland_rl_lab.agents.network.convolutional import ConvolutionalNetwork
from flatland_rl_lab.agents.network.dense import ConcatenatedNetwork, PartitionedNetwork, hidden_layers
from flatland_rl_lab.agents.network.inputs import (
    MEMORY,
    PADDING,
    TOKENS,
    check_has_tokens,
    connect,
    inputs_of,
    memory_size_of,
)
from flatland_rl_lab.agents.network.recurrent import RecurrentNetwork
from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.agents.network.table import Table
from flatland_rl_lab.agents.network.transformer import TransformerNetwork
from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_choice, check_range

BUILT_IN: dict[str, type[nn.Module]] = {
    "partitioned": PartitionedNetwork,
    "concatenated": ConcatenatedNetwork,
    "attention": AttentionNetwork,
    "recurrent": RecurrentNetwork,
    "transformer": TransformerNetwork,
    "convolutional": ConvolutionalNetwork,
    "table": Table,
}
SIZES = ("width", "layers", "blocks")
"""The settings of the built-in networks. Each class takes those that it names."""


@dataclass(frozen=True)
class NetworkConfig:
    """Which network to build: the group ``agent.network``."""

    state: str = "partitioned"
    """``partitioned``: one network looks at each branch (thesis §6.8.10). ``concatenated``: one looks at both.
    ``attention`` also attends to the trains that a branch meets. ``recurrent`` has a memory, and ``transformer`` reads
    other trains as tokens. ``convolutional`` is for the global observation, and ``table`` for tabular Q-learning."""
    width: int = 64
    layers: int = 2
    name: str | None = None
    """The import path of a user's class, which takes the place of the built-in one."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Its arguments after the two spaces."""
    blocks: int = 1
    """Of the transformer, before its ``layers``."""

    def __post_init__(self) -> None:
        check_choice("agent.network.state", self.state, BUILT_IN)
        check_range("agent.network.width", self.width, 1, 4096)
        check_range("agent.network.layers", self.layers, 1, 16)
        check_range("agent.network.blocks", self.blocks, 1, 16)

    @property
    def reads_tokens(self) -> bool:
        return not {TOKENS, PADDING}.isdisjoint(inputs_of(self._class()))

    def check_trainable(self, *, with_memory: bool = False) -> None:
        """``with_memory``: whether the learner can train a network that has one."""
        if self.state == "table":
            raise LabError("agent.network.state=table is for agent=tabular only")
        if MEMORY in inputs_of(self._class()) and not with_memory:
            raise LabError(f"agent.network: {self.name or self.state} has a memory, which only agent=ippo can train")

    def with_defaults(self) -> "NetworkConfig":
        """With the class's default settings written out, so that a checkpoint outlives a change to them."""
        if self.name is None:
            return self
        arguments = list(signature(self._class()).parameters.values())[2:]
        defaults = {each.name: each.default for each in arguments if type(each.default) in (bool, int, float, str)}
        return replace(self, settings=defaults | self.settings)

    def build(self, setup: Setup, seed: int = 0) -> nn.Module:
        """A network on the CPU. Its weights depend on ``seed`` alone, and torch's own generator is left untouched."""
        with seeded(seed):
            return self._built_in(setup) if self.name is None else self._own(setup)

    def _built_in(self, setup: Setup) -> nn.Module:
        observation = setup.observation
        if self.state == "table":
            return Table(observation.stored_length, setup.actions)
        if isinstance(observation, GlobalObservation) != (self.state == "convolutional"):
            raise LabError("observation=global and agent.network.state=convolutional work only with each other")
        if isinstance(observation, GlobalObservation):
            return ConvolutionalNetwork(observation, setup.actions, self.width, hidden_layers(self.width, self.layers))
        if self.reads_tokens:
            check_has_tokens(observation, self.state)
        sizes = {size: getattr(self, size) for size in SIZES if size in signature(self._class()).parameters}
        network = self._class()(ObservationSpace(observation), Discrete(setup.actions), **sizes)
        connect(network, observation, self.state, expands=False)
        return network

    def _class(self) -> type[nn.Module]:
        if self.name is None:
            return BUILT_IN[self.state]
        if "." not in str(self.name):
            raise LabError(f"agent.network.name must be built in or an import path (module.Class), not {self.name!r}")
        return find_class("agent.network", self.name, {}, nn.Module)

    def _own(self, setup: Setup) -> nn.Module:
        space, name = ObservationSpace(setup.observation), str(self.name)
        if self.reads_tokens:
            check_has_tokens(setup.observation, name)
        network = construct("agent.network", self._class(), self.settings, space, Discrete(setup.actions))
        connect(network, setup.observation, name, expands=len(space.shape) > 1)
        _try_out(network, setup, name)
        if next(network.parameters(), None) is None:
            raise LabError(f"agent.network: {name} has no parameters to learn")
        return network


@torch.no_grad()
def _try_out(network: nn.Module, setup: Setup, name: str) -> None:
    """This also gives lazy layers their weights."""
    observations, memory = torch.zeros(2, setup.observation.stored_length), torch.zeros(2, memory_size_of(network))
    outputs = network.eval()(observations, **{MEMORY: memory} if memory.numel() else {})
    if memory.numel():
        if not (isinstance(outputs, tuple) and len(outputs) == 2 and getattr(outputs[1], "shape", 0) == memory.shape):
            raise LabError(
                f"agent.network: {name} must return its outputs and the next memory, which for a batch of 2 is "
                f"one tensor of shape {tuple(memory.shape)}"
            )
        outputs = outputs[0]
    if (shape := tuple(getattr(outputs, "shape", ()))) != (2, setup.actions):
        hint = "; to ask for a memory, name the argument memory and give it no default" * isinstance(outputs, tuple)
        raise LabError(
            f"agent.network: {name} must give one value for each action, which for a batch of 2 is "
            f"a tensor of shape {2, setup.actions}, not {shape or type(outputs).__name__}{hint}"
        )
    if PADDING in inputs_of(type(network)) and outputs.isnan().any():
        raise LabError(
            f"agent.network: {name} gives NaN where every token is padding, as for a train alone on the map; "
            "let it also attend to the asked train"
        )
