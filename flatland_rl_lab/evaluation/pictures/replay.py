"""A recording as a page to play, or as a GIF."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.pictures.activities import LOOKS, Activity
from flatland_rl_lab.evaluation.pictures.gif import write_gif
from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.evaluation.pictures.recording import Recording, Run, ways_out
from flatland_rl_lab.evaluation.pictures.track_map import packed_pieces
from flatland_rl_lab.scenarios import Scenario, Train
from flatland_rl_lab.scenarios.published import GENERATED


def save_replay(recording: Recording, path: str | Path) -> None:
    """Write a self-contained page if ``path`` ends in ``.html``, or an animation if it ends in ``.gif``."""
    file = Path(path).expanduser()
    write = {".html": _write_html, ".gif": write_gif}.get(file.suffix.lower())
    if write is None:
        raise LabError(f"{path}: the name of a replay must end in .html or .gif")
    file.parent.mkdir(parents=True, exist_ok=True)
    write(recording, file)


def _write_html(recording: Recording, path: Path) -> None:
    scenario = recording.scenario
    episode = {
        "steps": recording.steps,
        "pieces": packed_pieces(scenario.grid),
        "activities": [{"name": activity.name, **LOOKS[activity]._asdict()} for activity in Activity],
        "trains": [_packed(scenario, *pair) for pair in zip(scenario.trains, recording.runs, strict=True)],
    }
    write_page(path, "replay.html", recording=recording, generated=scenario.name.startswith(GENERATED), episode=episode)


def _packed(scenario: Scenario, train: Train, run: Run) -> dict[str, Any]:
    """What ``assets/episode.js`` unpacks. A route is the heading into each cell, and one more out of the last."""
    headings = [visit.heading for visit in run.visits]
    if run.visits:
        headings.append([*ways_out(scenario.grid, run.visits[-1][1:]), headings[-1]][0])
    return {
        "start": train.start,
        "target": train.target,
        "speed": str(train.speed),
        "earliest": train.earliest_departure,
        "latest": train.latest_arrival,
        "arrival": run.arrival,
        "headings": "".join(map(str, headings)),
        "gaps": [later - earlier for earlier, later in pairwise([0, *(visit.step for visit in run.visits)])],
        "spells": [int(number) for spell in run.spells for number in spell],
    }
