"""Choosing actions with a network, on a device."""

from functools import partial

import torch
from torch import nn

from flatland_rl_lab.agents.accelerator.weights import as_weights, has_kernels
from flatland_rl_lab.agents.acting.choosers import KernelOutputs, Outputs, policy_rule
from flatland_rl_lab.agents.network.copies import copy_of
from flatland_rl_lab.compiled import Floats
from flatland_rl_lab.envs.rules import Rule


def outputs_of(network: nn.Module) -> Outputs:
    if not has_kernels(network):
        return partial(_by_torch, network.eval())
    return KernelOutputs(as_weights(network))


def snapshot(network: nn.Module) -> Outputs:
    """For workers: it runs on the CPU, can be pickled, and does not change as the network learns."""
    return outputs_of(network if has_kernels(network) else copy_of(network).cpu())


def network_rule(network: nn.Module, temperature: float = 0.0) -> Rule:
    return policy_rule(outputs_of(network), temperature)


def _by_torch(network: nn.Module, observations: Floats) -> Floats:
    with torch.no_grad():
        return network(torch.from_numpy(observations).to(next(network.parameters()).device)).cpu().numpy()
