"""The maps of a training run: a generated pool, a user's scenarios, or a function that draws them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flatland_rl_lab.api.settings.arguments import GIVEN
from flatland_rl_lab.api.settings.layers import Request
from flatland_rl_lab.envs.supply import FreshTimetables, Listed, as_scenarios, as_source, note_fixed_episodes
from flatland_rl_lab.errors import LabError, naming
from flatland_rl_lab.scenarios import MapPool, Scenario, ScenarioSource
from flatland_rl_lab.scenarios.as_data import digest, read_scenarios, save_scenarios
from flatland_rl_lab.scenarios.formats.loading import load_railway


@dataclass
class Maps:
    """What ``env.cases`` or ``validation.cases`` stands for. The run folder keeps a copy of a list, for resuming."""

    file: str
    source: ScenarioSource | None = None
    listed: list[Scenario] | None = None

    @classmethod
    def of(cls, key: str, value: Any, request: Request, resumed: Path | None, *, track_only: bool = False) -> "Maps":
        """From the Python object given, or else the setting's ``value``. A ``resumed`` run reads its own copy."""
        is_saved = resumed is not None and key not in request.typed and value is not None
        given = request.objects.get(key, GIVEN if is_saved else value)
        file, argument = _FILES[key]
        if given is None or callable(given):
            return cls(file, given if given is None else as_source(given))
        saved = read_scenarios(resumed / file) if resumed is not None and (resumed / file).exists() else None
        if isinstance(given, str) and given == GIVEN:
            if saved is None:
                raise LabError(
                    f"{key}: the run drew its maps from Python; resume it by lab.train with {argument}= again"
                )
            return cls(file, Listed(saved), saved)
        with naming(key):
            listed = _read(given, track_only)
        if key == "env.cases":
            note_fixed_episodes(given)
        if saved is not None and digest(saved) != digest(listed):
            raise LabError(f"{key} cannot change on resume; for other maps, begin a new run with agent.start_from")
        return cls(file, Listed(listed), listed)

    def save(self, folder: Path) -> None:
        if self.listed is not None and not (folder / self.file).exists():
            save_scenarios(folder / self.file, self.listed)

    def with_timetables(self, share: float, pool: MapPool) -> ScenarioSource | None:
        if not share or self.source is None:
            return self.source
        if not isinstance(self.source, Listed):
            raise LabError("env.fresh_timetables needs scenarios or files as maps, not a function")
        with naming("env.fresh_timetables"):
            return FreshTimetables(self.source, share, pool.max_trains)


_FILES = {"env.cases": ("maps.npz", "maps"), "validation.cases": ("validation_maps.npz", "validation_maps")}
FILES = tuple(file for file, _ in _FILES.values())


def _read(given: Any, track_only: bool) -> list[Scenario]:
    if track_only and isinstance(given, str) and Path(given).expanduser().suffix == ".json":
        return [load_railway(given)]
    return as_scenarios(given)
