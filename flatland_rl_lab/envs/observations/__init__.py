"""What a train sees when it is asked."""

from flatland_rl_lab.envs.observations.base import Observation, Observer
from flatland_rl_lab.envs.observations.custom import CompiledObservation, PythonObservation
from flatland_rl_lab.envs.observations.extended import ExtendedRoutes, ExtendedTree
from flatland_rl_lab.envs.observations.global_view import GlobalObservation
from flatland_rl_lab.envs.observations.position import PositionObservation
from flatland_rl_lab.envs.observations.routes import RoutesObservation, TokensObservation
from flatland_rl_lab.envs.observations.stock import FlatlandObservation
from flatland_rl_lab.envs.observations.tree import TreeObservation

OBSERVATIONS: dict[str, type[Observation]] = {
    kind.name: kind
    for kind in (
        TreeObservation,
        RoutesObservation,
        TokensObservation,
        GlobalObservation,
        PositionObservation,
        FlatlandObservation,
    )
}

__all__ = [
    "OBSERVATIONS",
    "CompiledObservation",
    "ExtendedRoutes",
    "ExtendedTree",
    "FlatlandObservation",
    "GlobalObservation",
    "Observation",
    "Observer",
    "PositionObservation",
    "PythonObservation",
    "RoutesObservation",
    "TokensObservation",
    "TreeObservation",
]
