"""Which choices are safe."""

from flatland_rl_lab._plugins.registry import as_part
from flatland_rl_lab.masks.base import Mask
from flatland_rl_lab.masks.cpr import CprMask
from flatland_rl_lab.masks.custom import FilterMask as FilterMask
from flatland_rl_lab.masks.declared.free import FreeMask
from flatland_rl_lab.masks.declared.interlocked import InterlockedMask
from flatland_rl_lab.masks.intersection import IntersectionMask
from flatland_rl_lab.masks.mapf import MapfMask
from flatland_rl_lab.masks.none import NoMask
from flatland_rl_lab.masks.planned import PlannedMask
from flatland_rl_lab.masks.timed import TimedMask

MASKS: dict[str, type[Mask]] = {
    mask.name: mask
    for mask in (NoMask, FreeMask, InterlockedMask, CprMask, TimedMask, PlannedMask, IntersectionMask, MapfMask)
}


def as_mask(mask: Mask | str) -> Mask:
    return as_part("mask", mask, MASKS, Mask)
