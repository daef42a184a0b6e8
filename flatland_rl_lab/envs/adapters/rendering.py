"""``render_mode="rgb_array"``: frames of one size, whatever the map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from flatland_rl_lab._jit import NONE
from flatland_rl_lab.envs.core.episode import Episode
from flatland_rl_lab.errors import check_choice
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.scenarios.track_map import PAPER, PARAPET, draw_track, platform_cells
from flatland_rl_lab.sim.state import DONE, MALFUNCTION, MOVING

RENDERING: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 10}
"""For an environment's ``metadata``."""
SIDE = 640

_COLOURS, _STANDING = {MOVING: "#1f6fd0", MALFUNCTION: "#d6293a"}, "#e8920c"
_FINEST, _COARSEST = 4, 48
"""The pixels of a cell, before the picture is scaled."""


class Camera:
    """Draws the episode in one slot, if the environment was made with a ``render_mode``."""

    def __init__(self, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDERING["render_modes"])
        self._on = render_mode is not None
        self._scenario: Scenario | None = None

    def picture(self, scenario: Scenario, episode: Episode) -> NDArray[np.uint8] | None:
        """Trains are blue while they run, amber while they stand and red while broken. Squares are their targets."""
        if not self._on:
            return None
        if scenario is not self._scenario:
            self._scenario, self._background = scenario, _track(scenario)
        rail, state = episode.simulation[:2]
        frame, cell = self._background.copy(), SIDE / max(scenario.grid.shape)
        pen, centres = ImageDraw.Draw(frame), np.column_stack([rail.cells["column"], rail.cells["row"]]) + 0.5
        centres = centres * cell + (SIDE - cell * np.array(scenario.grid.shape[::-1])) / 2
        for x, y in centres[np.unique(rail.journeys["target"][state.trains["status"] != DONE])].tolist():
            pen.rectangle(_around(x, y, max(0.3 * cell, 2)), outline=PARAPET)
        for status, node in state.trains[["status", "node"]][state.trains["node"] != NONE].tolist():
            x, y = centres[rail.nodes["cell"][node]]
            pen.ellipse(_around(x, y, max(0.4 * cell, 3)), _COLOURS.get(status, _STANDING))
        return np.array(frame)


def _track(scenario: Scenario) -> Image.Image:
    longer = max(scenario.grid.shape)
    pixels = min(max(2 * SIDE // longer, _FINEST), _COARSEST)
    track = draw_track(scenario.grid, pixels, bridges=scenario.bridges, platforms=platform_cells(scenario))
    track = track.resize((max(SIDE * scenario.width // longer, 1), max(SIDE * scenario.height // longer, 1)))
    background = Image.new("RGB", (SIDE, SIDE), PAPER)
    background.paste(track, ((SIDE - track.width) // 2, (SIDE - track.height) // 2))
    return background


def _around(x: float, y: float, radius: float) -> tuple[float, float, float, float]:
    return x - radius, y - radius, x + radius, y + radius
