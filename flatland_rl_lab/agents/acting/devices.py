"""Where a network runs, and its random numbers there."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from flatland_rl_lab.errors import LabError


def pick_device(name: str, *, accelerated: bool = False, large: bool = False) -> torch.device:
    """``auto`` takes the CPU for an ``accelerated`` update; otherwise CUDA, or MPS if the network is ``large``."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        suits = {"cuda": not accelerated, "mps": large, "cpu": True}
        return torch.device(next(kind for kind in present if present[kind] and suits[kind]))
    kind, colon, index = name.partition(":")
    if kind not in present or (colon and not index.isdecimal()):
        raise LabError(f"device must be auto, cpu, cuda, cuda:N or mps, not {name!r}")
    if not present[kind] or (kind == "cuda" and int(index or 0) >= torch.cuda.device_count()):
        raise LabError(f"device={name}: torch {torch.__version__} finds no such GPU on this machine; use device=auto")
    return torch.device(name)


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
