"""Which choices are safe."""

from flatland_rl_lab.errors import check_choice
from flatland_rl_lab.masks.base import Mask
from flatland_rl_lab.masks.cpr import CprMask
from flatland_rl_lab.masks.custom import FilterMask
from flatland_rl_lab.masks.intersection import IntersectionMask
from flatland_rl_lab.masks.mapf import MapfMask
from flatland_rl_lab.masks.none import NoMask
from flatland_rl_lab.masks.timed import TimedMask

MASKS: dict[str, type[Mask]] = {mask.name: mask for mask in (NoMask, CprMask, TimedMask, IntersectionMask, MapfMask)}
DEFAULT_MASK = "timed"

__all__ = [
    "DEFAULT_MASK",
    "MASKS",
    "CprMask",
    "FilterMask",
    "IntersectionMask",
    "MapfMask",
    "Mask",
    "NoMask",
    "TimedMask",
    "as_mask",
]


def as_mask(mask: Mask | str) -> Mask:
    """A mask as it is, or the one of that name with its default settings."""
    if isinstance(mask, Mask):
        return mask
    check_choice("mask", mask, MASKS)
    return MASKS[mask]()
