"""Copying a user's network whole, and telling whether a copy computes the same."""

import copy
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.network.inputs import memory_size_of, run
from flatland_rl_lab.errors import LabError, note_once


def copy_of(network: nn.Module) -> nn.Module:
    """A deep copy, also of a network that keeps an activation or a computed weight, which ``deepcopy`` refuses."""
    with _Detaching():
        return copy.deepcopy(network)


def loose_tensors(network: nn.Module) -> dict[str, Tensor]:
    """By name, the buffers that are not persistent and the tensors that are plain attributes."""
    saved, tensors = network.state_dict().keys(), dict(network.named_buffers(remove_duplicate=False))
    for path, module in network.named_modules():
        tensors |= {f"{path}.{key}".lstrip("."): each for key, each in vars(module).items() if torch.is_tensor(each)}
    return {name: tensor.detach() for name, tensor in tensors.items() if name not in saved}


def set_loose_tensors(network: nn.Module, tensors: dict[str, Tensor]) -> None:
    """Give the network those of ``tensors`` for which it has one of the same name and shape."""
    for name, own in loose_tensors(network).items():
        if name in tensors and tensors[name].shape == own.shape:
            path, _, attribute = name.rpartition(".")
            setattr(network.get_submodule(path), attribute, tensors[name].to(own.device, copy=True))


def moved(network: nn.Module, device: torch.device | str) -> nn.Module:
    """``network.to(device)``, which alone would leave behind the tensors that are plain attributes."""
    for module in network.to(device).modules():
        vars(module).update({key: each.to(device) for key, each in vars(module).items() if torch.is_tensor(each)})
    return network


def take_weights(network: nn.Module, source: nn.Module) -> None:
    """Make ``network`` compute what ``source`` does."""
    network.load_state_dict(source.state_dict())
    set_loose_tensors(network, loose_tensors(source))


def probe(network: nn.Module, features: int) -> Tensor | None:
    """Its outputs for a few made-up observations, which are always the same. ``None`` if it cannot read those."""
    with torch.no_grad():
        return _outputs(network, _made_up(features))


def check_learnable(network: nn.Module, features: int, name: str) -> None:
    """For two slips in a user's network with which training would run, and learn the wrong thing."""
    observations, weights = _made_up(features), [each for each in network.parameters() if each.requires_grad]
    with torch.enable_grad():
        if (outputs := _outputs(network, observations)) is None:
            return
        depends = weights and outputs.requires_grad and torch.autograd.grad(outputs.sum(), weights, allow_unused=True)
    if any(gradient is not None for gradient in depends or ()):
        raise LabError(
            f"agent.network: a copy of {name}, such as the target network, would still use the original's weights. It "
            "keeps a function that is bound to itself, as after self.forward = torch.compile(self.forward); "
            "compile a submodule instead, or put @torch.compile above forward"
        )
    observations[1:] = 1 - observations[1:]
    beside_others = _outputs(network, observations)
    if beside_others is not None and not torch.allclose(outputs[0], beside_others[0], 1e-3, 1e-5, equal_nan=True):
        note_once(
            f"agent.network: the outputs of {name} for one row depend on the other rows of its batch. The rows are "
            "unrelated decisions, of different episodes. To read other trains, ask for tokens"
        )


def _made_up(features: int) -> Tensor:
    return (torch.arange(4 * features, dtype=torch.float64) * 0.618 % 1).float().reshape(4, features)


def _outputs(network: nn.Module, observations: Tensor) -> Tensor | None:
    """Those of a copy."""
    with seeded(0), suppress(Exception):
        memories = torch.full((len(observations), memory_size_of(network)), 0.1)
        return run(moved(copy_of(network), "cpu").eval(), observations, memories)[0]
    return None


class _Detaching(TorchFunctionMode):
    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return function(*args, **kwargs or {})
