"""The disturbances that Flatland's effects generators stand for, read from the form in which Flatland saves them."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from flatland_rl_lab.errors import ScenarioError
from flatland_rl_lab.scenarios.formats.unpickling import number
from flatland_rl_lab.scenarios.trains import DepartureDelays, Malfunctions

M = TypeVar("M", bound=Malfunctions)

_HARMLESS = ("EffectsGenerator", "RecordStepsEffectsGenerator")
_MOST_GENERATORS = 100


class Effects(NamedTuple):
    malfunctions: Malfunctions = Malfunctions()
    departure_delays: DepartureDelays = DepartureDelays()
    unknown: tuple[str, ...] = ()
    """The generators that the simulator cannot reproduce, by name."""

    def refuse_unknown(self) -> None:
        if self.unknown:
            raise ScenarioError(f"the simulator cannot reproduce the effects of {self.unknown[0][:80]!r}")


def read_effects(saved: Any) -> Effects:
    """From what an effects generator's ``__getstate__`` returns."""
    malfunctions, delays, unknown = Malfunctions(), DepartureDelays(), []
    for kind, settings in _generators(saved):
        if kind == "MalfunctionEffectsGenerator":
            found = Malfunctions(*_process(settings.get("param_malfunction_gen") or {}))
            malfunctions = _combined(malfunctions, found)
        elif kind == "IntermediateStopMalfunctionEffectsGenerator":
            first_step = number(settings.get("earliest_malfunction")) or 0
            delays = _combined(delays, DepartureDelays(*_process(settings), first_step))
        elif kind not in _HARMLESS:
            unknown.append(kind)
    return Effects(malfunctions, delays, tuple(unknown))


def malfunction_process(rate: Any, shortest: Any, longest: Any) -> tuple[Any, Any, Any]:
    """The fields of `Malfunctions`. As in Flatland, a rate below 0 means none."""
    rate, *durations = map(number, (rate, shortest, longest))
    shortest, longest = (
        int(value) if isinstance(value, float) and value.is_integer() else value for value in durations
    )
    if isinstance(rate, Real) and rate <= 0:
        is_sound = isinstance(shortest, Real) and isinstance(longest, Real) and not (shortest < 0 or longest < shortest)
        return (0.0, shortest, longest) if is_sound else (0.0, 0, 0)
    return rate, shortest, longest


def _generators(saved: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    pending = [saved]
    for generator in pending:
        match generator:
            case {"cls": str(path), "specs": {"args": [*parts]}} if path.endswith(".MultiEffectsGeneratorWrapped"):
                pending += parts
            case {"cls": str(path), "specs": {"kwargs": dict(settings)}}:
                yield path.rpartition(".")[2], settings
            case {"cls": str(path)}:
                yield path.rpartition(".")[2], {}
            case _:
                raise ScenarioError("its effects generator is damaged")
        if len(pending) > _MOST_GENERATORS:
            raise ScenarioError(f"it has more than {_MOST_GENERATORS} effects generators")


def _process(settings: Any) -> tuple[Any, Any, Any]:
    if isinstance(settings, dict):
        process = malfunction_process(
            *(settings.get(key, 0) for key in ("malfunction_rate", "min_duration", "max_duration"))
        )
        if isinstance(process[0], Real):
            return process
    raise ScenarioError("its malfunctions are not a rate, a shortest and a longest duration")


def _combined(first: M, second: M) -> M:
    """Two independent processes with the same durations are one with the sum of their rates."""
    if not (first.rate and second.rate):
        return second if second.rate or first == type(first)() else first
    if replace(first, rate=second.rate) != second:
        raise ScenarioError("the simulator cannot reproduce two malfunction generators with different durations")
    return replace(first, rate=first.rate + second.rate)
