"""Where a network runs, how arrays get there, and its random numbers there."""

import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from flatland_rl_lab.errors import LabError

_HALF_WORD = 2**20
"""A whole number is uploaded as its quotient and its remainder by this, which float32 holds exactly."""


def pick_device(name: str, *, accelerated: bool = False, large: bool = False) -> torch.device:
    """``auto`` takes the CPU for an ``accelerated`` update; otherwise CUDA, or MPS if the network is ``large``."""
    if name == "cpu":  # without starting CUDA
        return torch.device(name)
    present = {"cuda": _cuda_fault() is None, "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        suits = {"cuda": not accelerated, "mps": large, "cpu": True}
        return torch.device(next(kind for kind in present if present[kind] and suits[kind]))
    kind, colon, index = name.partition(":")
    if kind not in present or (colon and not index.isdecimal()):
        raise LabError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}")
    if not present[kind] or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        advice = _cuda_fault() if kind == "cuda" and _has_nvidia_driver() else None
        raise LabError(
            f"device={name}: torch {torch.__version__} finds no such GPU on this machine; {advice or 'use device=auto'}"
        )
    return torch.device(name)


def device_name(device: torch.device) -> str:
    """Such as ``cpu`` or ``cuda (NVIDIA H100)``."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def why_gpu_is_idle(name: str, device: torch.device) -> str | None:
    """For the ``device`` that `pick_device` gave for ``name``. ``None`` if there is no GPU, or it is in use."""
    if device.type != "cpu":
        return None
    if name == "cpu":
        return "device=cpu was asked for" if torch.cuda.is_available() or torch.backends.mps.is_available() else None
    if (fault := _cuda_fault()) is not None and not torch.backends.mps.is_available():
        return fault if _has_nvidia_driver() else None
    if name != "auto":
        return "this learner has no network"
    advice = "device=mps" if fault else "device=cuda, or experiment=gpu for a large network"
    return f"a network this small learns faster on the CPU; to use the GPU, give {advice}"


def _has_nvidia_driver() -> bool:
    return shutil.which("nvidia-smi") is not None


def _cuda_fault() -> str | None:
    """Why torch cannot use an NVIDIA card, and what to do. ``None`` if it can."""
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        is_available = torch.cuda.is_available()
    if is_available:
        return _card_fault()
    if torch.version.cuda is None:
        return "this torch was built without CUDA, so install a CUDA build"
    cause = f" ({str(complaints[0].message).partition('. ')[0]})" if complaints else ""
    return (
        f"this torch needs a driver for CUDA {torch.version.cuda}{cause}; check nvidia-smi and CUDA_VISIBLE_DEVICES, "
        "and update the driver or install a torch for an older CUDA"
    )


def _card_fault() -> str | None:
    with suppress(AssertionError, RuntimeError, ValueError):  # a build that names no NVIDIA architectures
        oldest = min(int(each[3:].rstrip("af")) for each in torch.cuda.get_arch_list() if each.startswith("sm_"))
        major, minor = max(map(torch.cuda.get_device_capability, range(torch.cuda.device_count())))
        if 10 * major + minor < oldest:
            return (
                f"this torch needs compute capability {oldest / 10}, not {major}.{minor}; install one for an older CUDA"
            )
    return None


def upload(device: torch.device, *arrays: NDArray[Any]) -> list[Tensor]:
    """Arrays of float32, int64 or flags as tensors on the device. They travel as one, since each transfer waits."""
    if device.type == "cpu":
        return [torch.from_numpy(np.ascontiguousarray(array)) for array in arrays]
    sent = [np.stack(np.divmod(array, _HALF_WORD)) if array.dtype.kind == "i" else array for array in arrays]
    packed = torch.from_numpy(np.concatenate([each.ravel() for each in sent], dtype=np.float32)).to(device)
    return list(map(_unpacked, pieces(packed, [each.size for each in sent]), arrays))


def _unpacked(numbers: Tensor, array: NDArray[Any]) -> Tensor:
    if array.dtype.kind == "i":
        numbers = numbers[: array.size].long() * _HALF_WORD + numbers[array.size :].long()
    return (numbers != 0 if array.dtype.kind == "b" else numbers).reshape(array.shape)


def pieces(tensor: Tensor, sizes: Sequence[int]) -> list[Tensor]:
    """``tensor.split(sizes)``, which torch's lazy device gets wrong. The tests use that in place of a GPU."""
    return [tensor[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Within the block, torch's random numbers depend on ``seed`` alone. Its generators are put back afterwards."""
    kind = "cpu" if device is None else device.type
    with torch.random.fork_rng(devices=[device] if kind == "cuda" else []), ExitStack() as stack:
        torch.default_generator.manual_seed(seed)
        if kind == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        elif kind == "mps":
            stack.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
            torch.mps.manual_seed(seed)
        yield
