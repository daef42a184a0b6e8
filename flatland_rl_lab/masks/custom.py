"""A mask in plain Python."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from flatland_rl_lab.compiled import Ints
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
        if isinstance(cls.base, FilterMask):
            raise LabError(f"the base of {cls.name} must be none, cpr or timed; subclass a filter to narrow it")
        cls.safe = cls.base.safe

    def start(self, rail: Railway) -> Any:
        return self.base.start(rail)

    def asking_order(self, rail: Railway) -> Ints:
        return self.base.asking_order(rail)

    @abstractmethod
    def allow(self, view: Any, train: int) -> Sequence[bool]:
        """Whether each of left, right and stop stays allowed. ``view`` is the episode's `View`."""
