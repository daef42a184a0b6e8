"""Choosing actions with a network, on a device."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from flatland_rl_lab.agents import sparse
from flatland_rl_lab.agents.network import has_kernels
from flatland_rl_lab.compiled import Flags, Floats
from flatland_rl_lab.envs.dispatch import Dispatch, Questions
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


Chooser = Callable[[Floats, Flags], NDArray[np.integer]]
"""From observations and masks to the allowed action with the highest output, for each row."""


def chooser(network: nn.Module) -> Chooser:
    if not has_kernels(network):
        return partial(_choose, partial(_by_torch, network))
    weights = sparse.Weights(*map(np.copy, sparse.as_weights(network.parameters())))
    return partial(_choose, partial(_by_kernels, weights, sparse.new_activations(weights, 1)))


def snapshot(network: nn.Module) -> Chooser:
    """For workers: it runs on the CPU, can be pickled, and does not change as the network learns."""
    return chooser(network if has_kernels(network) else copy.deepcopy(network).cpu())


def network_rule(network: nn.Module) -> Rule:
    return as_rule(chooser(network))


def as_rule(choose: Chooser) -> Rule:
    return partial(_answer, choose)


def _answer(choose: Chooser, dispatch: Dispatch, questions: Questions) -> NDArray[np.integer]:
    return choose(dispatch.observe(questions), questions.allowed)


def _choose(values: Callable[[Floats], Floats], observations: Floats, allowed: Flags) -> NDArray[np.integer]:
    return np.where(allowed, values(observations), -np.inf).argmax(axis=1)


def _by_kernels(weights: sparse.Weights, scratch: Floats, observations: Floats) -> Floats:
    return sparse.forward(weights, np.ascontiguousarray(observations, np.float32), scratch)


def _by_torch(network: nn.Module, observations: Floats) -> Floats:
    with torch.no_grad():
        return network(torch.from_numpy(observations).to(next(network.parameters()).device)).cpu().numpy()
