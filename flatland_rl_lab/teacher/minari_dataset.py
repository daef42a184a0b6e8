"""Demonstrations as a Minari dataset."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from flatland_rl_lab.errors import LabError

_INFOS = {"action_mask": "action_masks", "duration": "durations", "label": "labels", "cost": "costs"}


def create_dataset(transitions: dict[str, NDArray[Any]], dataset_id: str, **metadata: Any) -> Any:
    """Each train's trajectory becomes an episode. Minari wants one more observation and info than actions."""
    try:
        import minari
        from minari.data_collector import EpisodeBuffer
    except ImportError:
        raise LabError('to_minari needs Minari: pip install "minari[create,hdf5]"') from None

    buffers, ends = [], np.flatnonzero(transitions["terminals"]) + 1
    for first, end in zip([0, *ends], ends, strict=False):
        with_last = [*range(first, end), end - 1]
        buffers.append(
            EpisodeBuffer(
                observations=transitions["observations"][with_last],
                actions=transitions["actions"][first:end],
                rewards=transitions["rewards"][first:end],
                terminations=transitions["terminals"][first:end],
                truncations=transitions["timeouts"][first:end],
                infos={name: transitions[key][with_last] for name, key in _INFOS.items() if key in transitions},
            )
        )
    observation_space = spaces.Box(-np.inf, np.inf, transitions["observations"].shape[1:], np.float32)
    action_space = spaces.Discrete(transitions["action_masks"].shape[1])
    return minari.create_dataset_from_buffers(
        dataset_id, buffers, observation_space=observation_space, action_space=action_space, **metadata
    )
