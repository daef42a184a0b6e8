"""Counting how often the host waits for a device. It needs no GPU, since it goes by the calls that are made."""

import functools
from contextlib import contextmanager

import numpy as np
import torch
from torch.optim.optimizer import register_optimizer_step_post_hook
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

TO_HOST = {"item", "tolist", "numpy", "__bool__", "__int__", "__float__", "__index__", "equal", "allclose"}
SHAPED_BY_VALUES = {"nonzero", "masked_select", "unique", "bincount", "repeat_interleave"}


@functools.cache
def lazy_device():
    import torch._lazy.ts_backend

    torch._lazy.ts_backend.init()
    return torch.device("lazy")


class _Counting(TorchFunctionMode):
    def __init__(self, device):
        super().__init__()
        self.device, self.count = device, 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        name, given = getattr(function, "__name__", ""), tree_leaves([args, kwargs])
        tensors = [each for each in (*given, *tree_leaves(result)) if isinstance(each, torch.Tensor)]
        if any(each.device.type == self.device.type for each in tensors) and "foreach" not in name:
            is_copy = name in ("to", "cpu", "copy_")
            crosses = any(each.device.type == "cpu" and (each.dim() or is_copy) for each in tensors)
            from_host = any(isinstance(each, np.ndarray) for each in given)
            from_host |= name in ("tensor", "as_tensor") and not isinstance(args[0], torch.Tensor)
            by_mask = name == "__getitem__" and any(getattr(each, "dtype", None) == torch.bool for each in given[1:])
            self.count += crosses or from_host or by_mask or name in TO_HOST | SHAPED_BY_VALUES
        return result


@contextmanager
def waits_between_steps(device):
    """Yields a list, which gets the waits before each step of an optimiser and since the one before."""
    waits, counting = [], _Counting(device)

    def note(*_):
        waits.append(counting.count)
        counting.count = 0

    with counting, register_optimizer_step_post_hook(note):
        yield waits
