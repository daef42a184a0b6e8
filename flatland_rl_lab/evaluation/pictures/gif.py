"""A recording as an animated GIF."""

from bisect import bisect_right
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from flatland_rl_lab._io.files import replacing
from flatland_rl_lab.evaluation.pictures.activities import LOOKS, Activity
from flatland_rl_lab.evaluation.pictures.recording import Recording, Run
from flatland_rl_lab.scenarios.track import opposite
from flatland_rl_lab.scenarios.track_map import INKS, PAPER, Piece, draw_track, platform_cells, point_on

MAX_FRAMES = 200
"""A longer episode is shown every few steps."""
_SIDE, _MIN_WIDTH, _CAPTION = 640, 480, 52  # pixels
_FRAME_MS, _LAST_FRAME_MS = 90, 1500
_FINE = 2
"""Frames are drawn this many times too large and then reduced, which smooths their edges."""
_INK, _STATION = "#22272e", "#e9e2c8"


def write_gif(recording: Recording, path: Path) -> None:
    steps = np.unique(np.linspace(0, recording.steps, MAX_FRAMES).round().astype(int)).tolist()
    palette = _palette()
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in _frames(recording, steps))
    durations = [_FRAME_MS] * len(others) + [_LAST_FRAME_MS]
    with replacing(path) as partial:
        first.save(partial, "GIF", save_all=True, append_images=others, duration=durations, loop=0)


def _frames(recording: Recording, steps: list[int]) -> Iterator[Image.Image]:
    grid = recording.scenario.grid
    cells = np.argwhere(grid)
    (top, left), (bottom, right) = cells.min(axis=0).tolist(), (cells.max(axis=0) + 1).tolist()
    cell = _FINE * min(max(_SIDE // (max(bottom - top, right - left) + 2), 2), 28)
    bridges, platforms = (
        [(row - top, column - left) for row, column in marked]
        for marked in (recording.scenario.bridges, platform_cells(recording.scenario))
    )
    track = draw_track(grid[top:bottom, left:right], cell, bridges=bridges, platforms=platforms)
    size = max(track.width + 2 * cell, _FINE * _MIN_WIDTH), track.height + 2 * cell + _FINE * _CAPTION
    background, margin = Image.new("RGB", size, PAPER), (size[0] - track.width) // 2
    background.paste(track, (margin, cell))

    def square(x: float, y: float, radius: float) -> tuple[float, float, float, float]:
        x, y = margin + (x - left) * cell, cell + (y - top) * cell
        return x - radius, y - radius, x + radius, y + radius

    pen, font = ImageDraw.Draw(background), ImageFont.load_default(13 * _FINE)
    for row, column in {train.target for train in recording.scenario.trains}:
        pen.rectangle(square(column + 0.5, row + 0.5, 0.36 * cell), _STATION, _INK, _FINE)
    x, y = 12.0 * _FINE, size[1] - 16 * _FINE
    for activity in sorted({seen[0] for run in recording.runs for step in steps if (seen := _sighting(run, step))}):
        look = LOOKS[activity]
        pen.ellipse((x, y - 5 * _FINE, x + 10 * _FINE, y + 5 * _FINE), look.colour)
        pen.text((x + 14 * _FINE, y), look.label, _INK, font, anchor="lm")
        x += pen.textlength(look.label, font) + 28 * _FINE

    for step in steps:
        frame = background.copy()
        pen = ImageDraw.Draw(frame)
        for activity, piece in filter(None, (_sighting(run, step) for run in recording.runs)):
            pen.ellipse(square(*point_on(piece, 0.5), max(0.42 * cell, 3 * _FINE)), LOOKS[activity].colour)
        arrived = sum(run.arrival is not None and run.arrival <= step for run in recording.runs)
        pen.text((12 * _FINE, y - 22 * _FINE), f"{arrived} of {len(recording.runs)} arrived", _INK, font, anchor="lm")
        pen.text((size[0] - 12 * _FINE, y - 22 * _FINE), f"step {step}", _INK, font, anchor="rm")
        yield frame.reduce(_FINE)


def _sighting(run: Run, step: int) -> tuple[Activity, Piece] | None:
    """What a train does and where it is; ``None`` off the map."""
    index = bisect_right(run.visits, step, key=lambda visit: visit.step) - 1
    activity = run.spells[bisect_right(run.spells, step, key=lambda spell: spell.step) - 1].activity
    if index < 0 or activity == Activity.ARRIVED:
        return None
    visit, following = run.visits[index], run.visits[min(index + 1, len(run.visits) - 1)]
    return activity, Piece(*visit.cell, opposite(visit.heading), following.heading)


def _palette() -> Image.Image:
    """Each colour in use, fading into the paper. With one palette, a frame stores only what has changed."""
    paper = np.array(ImageColor.getrgb(PAPER))
    inks = map(ImageColor.getrgb, (_INK, _STATION, *INKS, *(look.colour for look in LOOKS.values())))
    shades = [paper, *(paper + (ink - paper) * share for ink in inks for share in (0.25, 0.5, 0.75, 1))]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.array(shades, np.uint8).tobytes())
    return palette
