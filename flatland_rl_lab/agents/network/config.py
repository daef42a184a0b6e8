"""Which network to build: a built-in one, or a user's class."""

from dataclasses import dataclass, field, replace
from functools import partial
from inspect import signature
from typing import Any

import torch
from gymnasium.spaces import Discrete
from torch import Tensor, nn

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.network.attention import AttentionNetwork
from flatland_rl_lab.agents.network.convolutional import ConvolutionalNetwork
from flatland_rl_lab.agents.network.dense import ConcatenatedNetwork, PartitionedNetwork, hidden_layers
from flatland_rl_lab.agents.network.spaces import ObservationSpace, expand_inputs
from flatland_rl_lab.agents.network.table import Table
from flatland_rl_lab.envs.observations import GlobalObservation
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.errors import LabError, check_choice, check_range
from flatland_rl_lab.plugins import find_class
from flatland_rl_lab.settings import construct

BUILT_IN = ("partitioned", "concatenated", "attention", "convolutional", "table")
_BY_STATE = {"partitioned": PartitionedNetwork, "concatenated": ConcatenatedNetwork, "attention": AttentionNetwork}


@dataclass(frozen=True)
class NetworkConfig:
    state: str = "partitioned"
    """``partitioned``: one network looks at each branch (thesis §6.8.10). ``concatenated``: one looks at both.
    ``attention`` also attends to the trains that a branch meets. ``convolutional`` is for the global observation, and
    ``table`` for tabular Q-learning."""
    width: int = 64
    layers: int = 2
    name: str | None = None
    """The import path of a user's class, which takes the place of the three above."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Its arguments after the two spaces."""

    def __post_init__(self) -> None:
        check_choice("agent.network.state", self.state, BUILT_IN)
        check_range("agent.network.width", self.width, 1, 4096)
        check_range("agent.network.layers", self.layers, 1, 16)

    def check_trainable(self) -> None:
        if self.state == "table":
            raise LabError("agent.network.state=table is for agent=tabular only")

    def with_defaults(self) -> "NetworkConfig":
        """With the class's default settings written out, so that a checkpoint outlives a change to them."""
        if self.name is None:
            return self
        arguments = list(signature(self._own_class()).parameters.values())[2:]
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
        kind = _BY_STATE[self.state]
        return kind(ObservationSpace(observation), Discrete(setup.actions), self.width, self.layers)

    def _own_class(self) -> type[nn.Module]:
        if "." not in str(self.name):
            raise LabError(f"agent.network.name must be built in or an import path (module.Class), not {self.name!r}")
        return find_class("agent.network", self.name, {}, nn.Module)

    def _own(self, setup: Setup) -> nn.Module:
        space = ObservationSpace(setup.observation)
        network = construct("agent.network", self._own_class(), self.settings, space, Discrete(setup.actions))
        if len(space.shape) > 1:
            network.register_forward_pre_hook(partial(expand_inputs, setup.observation))
        if {parameter.dtype for parameter in network.parameters()} in ({torch.float64}, {torch.bfloat16}):
            network.register_forward_pre_hook(_inputs_as_weights)
            network.register_forward_hook(_outputs_as_float32)
        elif {parameter.dtype for parameter in network.parameters()} == {torch.float16}:
            raise LabError(f"agent.network: {self.name} has float16 weights, too coarse to learn with; use float32")
        with torch.no_grad():  # this also gives lazy layers their weights
            outputs = network.eval()(torch.zeros(2, setup.observation.stored_length))
        if (shape := tuple(getattr(outputs, "shape", ()))) != (2, setup.actions):
            raise LabError(
                f"agent.network: {self.name} must give one value for each action, which for a batch of 2 is "
                f"a tensor of shape {2, setup.actions}, not {shape or type(outputs).__name__}"
            )
        if next(network.parameters(), None) is None:
            raise LabError(f"agent.network: {self.name} has no parameters to learn")
        return network


def _inputs_as_weights(network: nn.Module, inputs: tuple[Tensor]) -> tuple[Tensor]:
    return (inputs[0].to(next(network.parameters()).dtype),)


def _outputs_as_float32(network: nn.Module, inputs: tuple[Tensor], outputs: Any) -> Any:
    return outputs.float() if isinstance(outputs, Tensor) else outputs
