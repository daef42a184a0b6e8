"""What a network is told about its input."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from torch import Tensor, nn

from flatland_rl_lab.envs.observations import Observation


class ObservationSpace(Box):
    """The ``Box`` that a network's constructor is given."""

    def __init__(self, observation: Observation) -> None:
        space = observation.space()
        super().__init__(space.low, space.high, space.shape, np.float32)
        self.shared_features: int | None = observation.shared_features
        """``n`` if a vector is ``n`` features of the train, then two equal parts for the left and the right branch."""
        self.fields: np.dtype[np.void] | None = getattr(observation, "fields", None)
        """The names and places of the features, for the tree and for ``observation=routes``."""


def expand_inputs(observation: Observation, _: nn.Module, inputs: tuple[Any, ...]) -> Tensor:
    """A forward pre-hook. Learners store flat vectors, and a user's network takes members of its space."""
    (given,) = inputs
    return given if given.dim() > 2 else torch.from_numpy(observation.expand(given.cpu().numpy())).to(given.device)
