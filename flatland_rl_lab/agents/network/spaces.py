"""What a network is told about its input."""

import numpy as np
from gymnasium.spaces import Box

from flatland_rl_lab.envs.observations import Observation


class ObservationSpace(Box):
    """The ``Box`` that a network's constructor is given. Tokens are not part of it, since they come apart."""

    def __init__(self, observation: Observation) -> None:
        space, fields = observation.space(), getattr(observation, "fields", None)
        self.token_shape: tuple[int, int] = observation.token_shape
        """The number of tokens for other trains, and the features of each."""
        self.token_fields: np.dtype[np.void] | None = None
        """The names and places of a token's features."""
        end = len(space.low) - self.token_shape[0] * self.token_shape[1]
        if end < len(space.low) and fields is not None:
            fields, self.token_fields = np.dtype(fields.descr[:-1]), fields["tokens"].base
        super().__init__(space.low[:end], space.high[:end], dtype=np.float32)
        self.shared_features: int | None = observation.shared_features
        """``n`` if a vector is ``n`` features of the train, then two equal parts for the left and the right branch."""
        self.fields: np.dtype[np.void] | None = fields
        """The names and places of the features, for the tree and for ``observation=routes``."""
