"""torch's fused Adam step without its ``Optimizer``, which spends seconds on importing the compiler."""

from typing import Any

import torch
from torch import nn
from torch.optim.adam import adam

from flatland_rl_lab.agents.updates.optimizer import OptimizerConfig, TorchOptimizer

_STATE = ("means", "squares", "steps")
"""As `TorchOptimizer` saves them, so that a run can change between the two."""


class Adam:
    def __init__(self, network: nn.Module) -> None:
        self._parameters: list[torch.Tensor] = list(network.parameters())
        self.means = [torch.zeros_like(parameter) for parameter in self._parameters]
        self.squares = [torch.zeros_like(parameter) for parameter in self._parameters]
        self.steps = [torch.zeros((), device=parameter.device) for parameter in self._parameters]

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        gradients = [torch.zeros_like(each) if each.grad is None else each.grad for each in self._parameters]
        adam(
            self._parameters,
            gradients,
            self.means,
            self.squares,
            [],
            self.steps,
            fused=True,
            lr=learning_rate,
            beta1=0.9,
            beta2=0.999,
            eps=1e-8,
            weight_decay=0.0,
            amsgrad=False,
            maximize=False,
        )

    def state(self) -> dict[str, Any]:
        return {name: [tensor.cpu() for tensor in getattr(self, name)] for name in _STATE}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _STATE:
            for tensor, saved in zip(getattr(self, name), state[name], strict=True):
                tensor.copy_(saved.view_as(tensor))


def optimizer_for(network: nn.Module, config: OptimizerConfig | None) -> Adam | TorchOptimizer:
    return Adam(network) if config in (None, OptimizerConfig()) else TorchOptimizer(config, network, 0.0)
