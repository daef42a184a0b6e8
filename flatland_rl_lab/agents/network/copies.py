"""Copying a user's network whole, and telling whether a copy computes the same."""

import copy
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from flatland_rl_lab.agents.acting.devices import seeded
from flatland_rl_lab.agents.network.inputs import memory_size_of, run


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
    observations = (torch.arange(4 * features, dtype=torch.float64) * 0.618 % 1).float().reshape(4, features)
    with torch.no_grad(), seeded(0), suppress(Exception):
        return run(moved(copy_of(network), "cpu").eval(), observations, torch.full((4, memory_size_of(network)), 0.1))[
            0
        ]
    return None


class _Detaching(TorchFunctionMode):
    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return function(*args, **kwargs or {})
