"""The few operations on rows that differ between a NumPy array and a tensor on a device."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from flatland_rl_lab.agents.acting.inference import Array


def concatenate(parts: Sequence[Array], axis: int = 0) -> Array:
    """If the last is a tensor, the others are moved to its device."""
    if isinstance(parts[-1], torch.Tensor):
        return torch.cat([torch.as_tensor(part).to(parts[-1].device) for part in parts], axis)
    return np.concatenate(parts, axis)


def take(array: Array, rows: NDArray[np.integer]) -> Array:
    if isinstance(array, torch.Tensor):
        if not array.numel():  # no columns, so the rows need not travel
            return array.new_zeros(len(rows), *array.shape[1:])
        return array.index_select(0, torch.from_numpy(rows).to(array.device))
    return array.take(rows, axis=0)


def like(array: NDArray[np.generic], model: Array) -> Array:
    """The array as a tensor beside ``model``, if that is one."""
    return torch.from_numpy(array).to(model.device) if isinstance(model, torch.Tensor) else array


def as_numpy(array: Array) -> NDArray[np.generic]:
    return array.detach().cpu().numpy() if isinstance(array, torch.Tensor) else np.asarray(array)
