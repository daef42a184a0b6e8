"""A recording as a page to play, or as a GIF."""

from itertools import pairwise
from pathlib import Path
from typing import Any

from flatland_rl_lab.errors import LabError
from flatland_rl_lab.evaluation.pictures.activities import LOOKS, Activity
from flatland_rl_lab.evaluation.pictures.gif import write_gif
from flatland_rl_lab.evaluation.pictures.page import write_page
from flatland_rl_lab.evaluation.pictures.recording import Recording, Run
from flatland_rl_lab.scenarios import Scenario, Stop, Train
from flatland_rl_lab.scenarios.suites.published import GENERATED
from flatland_rl_lab.scenarios.track import nodes_after
from flatland_rl_lab.scenarios.track_map import packed_pieces, platform_cells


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
        "bridges": scenario.bridges,
        "platforms": platform_cells(scenario),
        "activities": [{"name": activity.name, **LOOKS[activity]._asdict()} for activity in Activity],
        "trains": [_packed(scenario, *pair) for pair in zip(scenario.trains, recording.runs, strict=True)],
    }
    write_page(path, "replay.html", recording=recording, generated=scenario.name.startswith(GENERATED), episode=episode)


def _packed(scenario: Scenario, train: Train, run: Run) -> dict[str, Any]:
    """What ``assets/episode.js`` unpacks. A route is the heading into each cell, and one more out of the last."""
    headings = [visit.heading for visit in run.visits]
    if run.visits:
        onward = nodes_after(scenario.grid, run.visits[-1][1:])
        headings.append(onward[0][1] if onward else headings[-1])
    return {
        "start": train.start,
        "target": train.target,
        "speed": str(train.speed),
        "earliest": train.earliest_departure,
        "latest": train.latest_arrival,
        "arrival": run.arrival,
        "stops": [_packed_stop(stop, run, run.halts.get(number)) for number, stop in enumerate(train.stops)],
        "headings": "".join(map(str, headings)),
        "gaps": [later - earlier for earlier, later in pairwise([0, *(visit.step for visit in run.visits)])],
        "spells": [int(number) for spell in run.spells for number in spell],
    }


def _packed_stop(stop: Stop, run: Run, halt: int | None) -> dict[str, Any]:
    """``visit`` is where on its route the train halted, or else passed the station; ``None`` if it did neither."""
    cells = {cell for cell, _ in stop.places}
    passed = (number for number, visit in enumerate(run.visits) if visit.cell in cells)
    return {
        "served": halt is not None,
        "visit": next(passed, None) if halt is None else halt,
        "latest": stop.latest_arrival,
        "earliest": stop.earliest_departure,
    }
