"""Starting a network from the weights of one that saw fewer features."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from flatland_rl_lab.agents.network.spaces import ObservationSpace
from flatland_rl_lab.envs.observations import Observation, RoutesObservation, TreeObservation


def widened(weights: dict[str, Tensor], before: Observation, now: Observation) -> dict[str, Tensor]:
    """For a dense network on an observation that has gained features: they get weight 0, so its values stay the same.

    In every other case, the weights as they are.
    """
    if not any(isinstance(before, kind) and isinstance(now, kind) for kind in (TreeObservation, RoutesObservation)):
        return weights
    parts = list(zip(_parts(before), _parts(now), strict=True))
    if any(new.descr[: len(old.descr)] != old.descr for old, new in parts):
        return weights
    shared, branch = ((old.itemsize // 4, new.itemsize // 4) for old, new in parts)
    if "read_branch" in weights:
        return weights | {
            "read_shared": _padded(weights["read_shared"].T, shared).T,
            "read_branch": _padded(weights["read_branch"].T, branch).T,
        }
    if "layers.0.weight" in weights and weights["layers.0.weight"].shape[-1] == before.stored_length:
        return weights | {"layers.0.weight": _padded(weights["layers.0.weight"], shared, branch, branch)}
    return weights


def _padded(weight: Tensor, *lengths: tuple[int, int]) -> Tensor:
    """Its columns are parts that each grow from an old length to a new one."""
    parts = zip(weight.split([old for old, _ in lengths], dim=-1), lengths, strict=True)
    return torch.cat([functional.pad(part, (0, new - old)) for part, (old, new) in parts], dim=-1)


def _parts(observation: Observation) -> tuple[np.dtype[np.void], np.dtype[np.void]]:
    *shared, (_, branch, _) = ObservationSpace(observation).fields.descr  # type: ignore[misc, union-attr]
    return np.dtype(shared), np.dtype(branch)
