"""Which networks the compiled passes can stand in for."""

import torch
from torch import nn

from flatland_rl_lab.agents.compiled.passes import Weights
from flatland_rl_lab.agents.compiled.simd import WIDTH
from flatland_rl_lab.agents.network import PartitionedNetwork


def has_kernels(network: nn.Module) -> bool:
    return why_no_kernels(network) is None


def why_no_kernels(network: nn.Module) -> str | None:
    """There are none for a subclass, or where a hook or an attribute changes ``forward``."""
    if type(network) is not PartitionedNetwork:
        return "it stands in for the partitioned network only"
    if "forward" in vars(network) or network._forward_hooks or network._forward_pre_hooks:
        return "this network's inputs or outputs are changed by a hook"
    if (network.heads.dtype, network.heads.shape[1]) != (torch.float32, WIDTH):
        return f"it needs agent.network.width={WIDTH}, in float32"
    return None if network.heads.device.type == "cpu" else "it runs on the CPU only"


def as_weights(network: nn.Module) -> Weights:
    """For a network that `has_kernels`. The arrays share its memory."""
    return Weights(*(parameter.detach().numpy() for parameter in network.parameters()))


def attach_gradients(network: nn.Module) -> Weights:
    """Give each parameter a ``grad`` that shares the memory of one of these arrays."""
    for parameter in network.parameters():
        parameter.grad = torch.zeros_like(parameter)
    return Weights(*(parameter.grad.numpy() for parameter in network.parameters() if parameter.grad is not None))
