"""Choosing actions with a network, on a device."""

import copy
from functools import partial

import torch
from torch import nn

from flatland_rl_lab.agents.choosing import Chooser, as_rule, best_allowed, kernel_chooser
from flatland_rl_lab.agents.network import as_weights, has_kernels
from flatland_rl_lab.compiled import Floats
from flatland_rl_lab.envs.rules import Rule
from flatland_rl_lab.errors import LabError


def pick_device(name: str) -> torch.device:
    """``auto`` takes CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind in present if present[kind]))
    kind, colon, index = name.partition(":")
    if kind not in present or (colon and not index.isdecimal()):
        raise LabError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}")
    if not present[kind] or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise LabError(f"device={name}: torch {torch.__version__} finds no such GPU on this machine; use device=auto")
    return torch.device(name)


def chooser(network: nn.Module) -> Chooser:
    if not has_kernels(network):
        return partial(best_allowed, partial(_by_torch, network))
    return kernel_chooser(as_weights(network))


def snapshot(network: nn.Module) -> Chooser:
    """For workers: it runs on the CPU, can be pickled, and does not change as the network learns."""
    return chooser(network if has_kernels(network) else copy.deepcopy(network).cpu())


def network_rule(network: nn.Module) -> Rule:
    return as_rule(chooser(network))


def _by_torch(network: nn.Module, observations: Floats) -> Floats:
    with torch.no_grad():
        return network(torch.from_numpy(observations).to(next(network.parameters()).device)).cpu().numpy()
