"""What a loss is, and which one to use."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import Tensor

from flatland_rl_lab._plugins.registry import Part, find_class, find_function
from flatland_rl_lab._plugins.settings import check_arguments, construct
from flatland_rl_lab.errors import LabError

DEFAULT = "default"


class Loss(Part):
    """What a learner minimises. Make a subclass a dataclass to give it settings."""

    @abstractmethod
    def __call__(self, batch: Any) -> Tensor:
        """One number, from the learner's kind of batch: a `DqnBatch`, an `IppoBatch` or a `BcBatch`."""


@dataclass(frozen=True)
class LossConfig:
    name: str = DEFAULT
    """The import path of a `Loss`, or of a function of a batch."""
    settings: dict[str, Any] = field(default_factory=dict)

    def build(self, default: type[Loss]) -> Callable[[Any], Tensor]:
        if function := find_function(self.name):
            check_arguments("agent.loss", function, self.settings, None)
            return partial(function, **self.settings)
        return construct("agent.loss", find_class("agent.loss", self.name, {DEFAULT: default}, Loss), self.settings)


def checked(loss: Any) -> Tensor:
    if not (isinstance(loss, Tensor) and loss.numel() == 1 and loss.requires_grad):
        raise LabError("agent.loss must return one number that depends on the network, such as the mean over the batch")
    return loss
