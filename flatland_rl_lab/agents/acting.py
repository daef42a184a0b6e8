"""Choosing actions with a network, on a device."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from flatland_rl_lab.compiled import Flags, Floats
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


def best_actions(network: nn.Module, observations: Floats, allowed: Flags) -> NDArray[np.integer]:
    """The allowed action with the highest output, for each row."""
    with torch.inference_mode():
        values = network(torch.from_numpy(observations).to(next(network.parameters()).device)).cpu().numpy()
    return np.where(allowed, values, -np.inf).argmax(axis=1)


def network_rule(network: nn.Module) -> Rule:
    return lambda dispatch, questions: best_actions(network, dispatch.observe(questions), questions.allowed)
