"""Any of torch's optimisers, with its state in the form that a checkpoint holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from inspect import signature
from typing import Any

import torch
from torch import Tensor, nn

from flatland_rl_lab._plugins.registry import find_class
from flatland_rl_lab._plugins.settings import construct
from flatland_rl_lab.agents.updates.soap import Soap
from flatland_rl_lab.errors import LabError

OPTIMIZERS: dict[str, type[torch.optim.Optimizer]] = {"adam": torch.optim.Adam, "soap": Soap}
_ADAM_STATE = {"means": "exp_avg", "squares": "exp_avg_sq", "steps": "step"}


@dataclass(frozen=True)
class OptimizerConfig:
    name: str = "adam"
    """Or ``soap``, or the import path of a ``torch.optim.Optimizer``."""
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if "lr" in self.settings:
            raise LabError("agent.optimizer takes no lr, since the learner schedules it; set agent.learning_rate")

    @property
    def has_compiled_form(self) -> bool:
        return self == OptimizerConfig() or self.name == "soap"

    def build(self, parameters: Iterable[Tensor], learning_rate: float) -> torch.optim.Optimizer:
        kind = find_class("agent.optimizer", self.name, OPTIMIZERS, torch.optim.Optimizer)
        weights, settings = list(parameters), {"lr": learning_rate, **self.settings}
        if self == OptimizerConfig() and weights[0].device.type in ("cpu", "cuda"):
            settings["fused"] = True
        elif kind.__module__.startswith("torch.optim."):
            _try_out(kind, settings, weights)
        closure = signature(kind.step).parameters.get("closure")
        if closure is not None and closure.default is closure.empty:
            raise LabError(f"agent.optimizer: {kind.__name__} needs a closure, but each batch's loss is computed once")
        return construct("agent.optimizer", kind, settings, weights)


def _try_out(kind: type[torch.optim.Optimizer], settings: dict[str, Any], weights: list[Tensor]) -> None:
    """One step on copies. Some of torch's optimisers take only sparse gradients, or only matrices."""
    copies = [each.detach().clone().requires_grad_() for each in weights if each.requires_grad]
    for each in copies:
        each.grad = torch.zeros_like(each)
    try:
        construct("agent.optimizer", kind, settings, copies).step(lambda: 0.0)
    except LabError:
        raise
    except (RuntimeError, TypeError, ValueError) as error:
        raise LabError(f"agent.optimizer: {kind.__name__} cannot train this network ({error})") from None


class TorchOptimizer:
    def __init__(self, config: OptimizerConfig, network: nn.Module, learning_rate: float) -> None:
        self._parameters, self._is_default = list(network.parameters()), config == OptimizerConfig()
        self.optimizer = config.build(self._parameters, learning_rate)

    def at_rate(self, learning_rate: float) -> torch.optim.Optimizer:
        for group in self.optimizer.param_groups:
            group["lr"] = learning_rate
        return self.optimizer

    def step(self, learning_rate: float) -> None:
        self.at_rate(learning_rate).step()

    def state(self) -> dict[str, Any]:
        """For the default Adam, a list for each of its quantities; otherwise torch's ``state_dict``."""
        if not self._is_default:
            return self.optimizer.state_dict()
        states = [self.optimizer.state.get(weights) or _unused(weights) for weights in self._parameters]
        return {saved: [state[key].cpu() for state in states] for saved, key in _ADAM_STATE.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        if self._is_default:
            states = [_unused(weights) for weights in self._parameters]
            for name, key in _ADAM_STATE.items():
                for state, tensor in zip(states, saved[name], strict=True):
                    state[key].copy_(tensor.view_as(state[key]))
            saved = self.optimizer.state_dict() | {"state": dict(enumerate(states))}
        self.optimizer.load_state_dict(saved)


def _unused(weights: Tensor) -> dict[str, Tensor]:
    return {"exp_avg": torch.zeros_like(weights), "exp_avg_sq": torch.zeros_like(weights), "step": torch.zeros(())}
