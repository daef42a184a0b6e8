"""A mask in plain Python."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from flatland_rl_lab._jit import Flags, Ints
from flatland_rl_lab.errors import LabError
from flatland_rl_lab.masks.base import Mask
from flatland_rl_lab.sim.railway import Railway


class FilterMask(Mask):
    """Forbids some of the choices that another mask allows, so it is as safe as that one.

    It is consulted where a train is asked. If it leaves no choice at all, those of ``base`` stand.
    """

    base: ClassVar[Mask]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not isinstance(getattr(cls, "base", None), Mask):
            raise LabError(f"{cls.name} must name the mask that it narrows, as in base = TimedMask()")
        if isinstance(cls.base, FilterMask):
            raise LabError(f"the base of {cls.name} must be a compiled mask, such as timed; or subclass the filter")
        cls.safe, cls.calls_trains = cls.base.safe, cls.base.calls_trains

    def start(self, rail: Railway) -> Any:
        return self.base.start(rail)

    def in_policy(self) -> "FilterMask":
        mask = copy.copy(self)
        object.__setattr__(mask, "base", self.base.in_policy())
        return mask if mask.base != self.base else self

    def asking_order(self, rail: Railway) -> Ints:
        return self.base.asking_order(rail)

    @abstractmethod
    def allow(self, view: Any, train: int) -> Sequence[bool]:
        """Whether each of left, right and stop stays allowed. ``view`` is the episode's `View`."""

    def narrow(self, view: Any, train: int, allowed: Flags) -> Flags:
        """What `allow` leaves of ``allowed``; or all of it, if it leaves nothing."""
        verdicts = self.allow(view, train)
        if np.shape(verdicts) != allowed.shape:
            raise LabError(f"{self.name}.allow must return three flags, for left, right and stop, not {verdicts!r}")
        kept = allowed & np.asarray(verdicts, np.bool_)
        return kept if kept.any() else allowed
