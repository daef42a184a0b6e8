"""What a train sees when it is asked."""

from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.envs.observations.tree import TreeObservation
from flatland_rl_lab.errors import check_choice

OBSERVATIONS: dict[str, type[Observation]] = {TreeObservation.name: TreeObservation}

__all__ = ["OBSERVATIONS", "Observation", "Observer", "TreeObservation", "as_observation"]


def as_observation(observation: Observation | str) -> Observation:
    """An observation as it is, or the one of that name with its default settings."""
    if isinstance(observation, Observation):
        return observation
    check_choice("observation", observation, OBSERVATIONS)
    return OBSERVATIONS[observation]()
