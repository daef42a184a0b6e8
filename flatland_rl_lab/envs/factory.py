"""What all environments make of their arguments."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flatland_rl_lab.envs.episode import Episode
from flatland_rl_lab.envs.observations.stock import GivenBuilder
from flatland_rl_lab.envs.setup import Setup
from flatland_rl_lab.envs.supply import Scenarios, as_source, example_of
from flatland_rl_lab.errors import check_choice
from flatland_rl_lab.scenarios import Scenario, ScenarioSource

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}
"""For an environment's ``metadata``."""


def source_and_setup(scenarios: Scenarios, settings: dict[str, Any]) -> tuple[ScenarioSource, Setup]:
    """``settings`` are the fields of `Setup`. The observation may also be a stock Flatland builder."""
    source = as_source(scenarios)
    if hasattr(builder := settings.get("observation"), "get_many"):
        settings = settings | {"observation": GivenBuilder(builder, example_of(source))}
    return source, Setup.of(**settings)


class Camera:
    """Draws the episode in one slot, if the environment was made with a ``render_mode``."""

    def __init__(self, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDERING["render_modes"])
        self._on = render_mode is not None
        self._episode: Episode | None = None

    def picture(self, scenario: Scenario, episode: Episode) -> NDArray[np.uint8] | None:
        if not self._on:
            return None
        if episode is not self._episode:
            from flatland_rl_lab.envs.stand_in import StandIn  # Flatland is slow to import

            self._episode, self._stand_in = episode, StandIn(scenario, episode.view)
        return self._stand_in.picture()
