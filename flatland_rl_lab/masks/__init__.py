"""Which choices are safe."""

from flatland_rl_lab.masks.base import Mask
from flatland_rl_lab.masks.cpr import CprMask
from flatland_rl_lab.masks.custom import FilterMask
from flatland_rl_lab.masks.intersection import IntersectionMask
from flatland_rl_lab.masks.mapf import MapfMask
from flatland_rl_lab.masks.none import NoMask
from flatland_rl_lab.masks.timed import TimedMask
from flatland_rl_lab.plugins import as_part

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
    return as_part("mask", mask, MASKS, Mask)
