"""Flatland's ``metadata.csv``: a row of generator settings and a seed for each level."""

import math
import re
import reprlib

from flatland_rl_lab._io.files import MB
from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.checks import MAX_SIDE, MAX_STEPS, MAX_TRAINS, whole_number
from flatland_rl_lab.scenarios.formats.spreadsheet import decode, read_rows
from flatland_rl_lab.scenarios.generators.levels import EQUAL_SHARES, Level
from flatland_rl_lab.scenarios.suites.published import GENERATED
from flatland_rl_lab.scenarios.trains import Malfunctions

MAX_FILE_BYTES = MB
REQUIRED = (
    "test_id",
    "env_id",
    "n_agents",
    "x_dim",
    "y_dim",
    "n_cities",
    "max_rail_pairs_in_city",
    "max_rails_between_cities",
    "malfunction_duration_min",
    "malfunction_duration_max",
    "malfunction_interval",
    "seed",
)

_FIXED = {"line_length": 2, "p_level_free": 0}
"""Settings of ``env_generator`` that may only have their defaults."""

_TRUE = ("true", "1", "yes", "wahr", "vrai", "vero", "verdadero")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "")
_HEAD_BYTES = 1 << 16
_SLOWEST = 0.001


def recognises(content: bytes) -> bool:
    """Whether ``content`` is text that names some of the columns near its start."""
    return re.search(r"test.id|env.id|n.agents", decode(content[:_HEAD_BYTES]), re.IGNORECASE) is not None


def read(content: bytes, name: str) -> list[Level]:
    with naming(name, ScenarioError):
        if len(content) > MAX_FILE_BYTES:
            raise ScenarioError(f"the file is too large for a metadata.csv: over {MAX_FILE_BYTES // MB} MB")
        rows = read_rows(decode(content), (*REQUIRED, "grid_mode", "speed_ratios"))
        if not rows:
            raise ScenarioError("it has no rows under its header")
        if missing := [column for column in REQUIRED if column not in rows[0].cells]:
            raise ScenarioError(f"a metadata.csv needs these columns too: {', '.join(missing)}")
    levels: dict[str, Level] = {}
    for line, cells in rows:
        with naming(f"{name}: line {line}", ScenarioError):
            level = _level(cells)
            if level.name in levels:
                raise ScenarioError(f"{level.name.removeprefix(GENERATED)} is listed twice")
        levels[level.name] = level
    return list(levels.values())


def _level(cells: dict[str, str]) -> Level:
    def whole(column: str, low: int, high: float) -> int:
        return whole_number(column, _integer(column, cells[column]), low, high)

    for column, default in _FIXED.items():
        if cells.get(column) and not re.fullmatch(rf"{default}([.,]0*)?", cells[column]):
            raise ScenarioError(f"{column} can only be {default}, not {reprlib.repr(cells[column])}")
    name = f"{GENERATED}{_name('test_id', cells['test_id'])}/{_name('env_id', cells['env_id'])}"
    interval, shortest = whole("malfunction_interval", -(2**63), 2**63), whole("malfunction_duration_min", 0, MAX_STEPS)
    longest = whole("malfunction_duration_max", shortest, MAX_STEPS)
    return Level(
        name=name,
        seed=whole("seed", 0, math.inf),
        height=whole("y_dim", 1, MAX_SIDE),
        width=whole("x_dim", 1, MAX_SIDE),
        trains=whole("n_agents", 1, MAX_TRAINS),
        cities=whole("n_cities", 2, MAX_SIDE),
        malfunctions=Malfunctions(1 / interval if interval > 0 else 0.0, shortest, longest),
        rails_between_cities=whole("max_rails_between_cities", 1, MAX_SIDE),
        rail_pairs_in_city=whole("max_rail_pairs_in_city", 1, MAX_SIDE),
        evenly_spaced=_flag("grid_mode", cells.get("grid_mode", "")),
        speed_shares=_speed_shares(cells.get("speed_ratios", "")),
    )


def _name(column: str, text: str) -> str:
    if not text:
        raise ScenarioError(f"{column} is empty; every row under the header must describe a level")
    if "\ufffd" in text:
        raise ScenarioError(f"{column} {reprlib.repr(text)} is in an unknown encoding; save the file as UTF-8")
    # Results are saved under the name of their case.
    if not text.strip(".") or not text.isprintable() or re.search(r"[/\\]", text):
        raise ScenarioError(f"{column} must be a name that a file could have, not {reprlib.repr(text)}")
    return text


def _integer(column: str, text: str) -> int | str:
    """The whole number that ``text`` spells, or else ``text``."""
    if re.fullmatch(r"[1-9][0-9]{0,2}[.,][0-9]{3}", text):
        raise ScenarioError(f"{column} is {text}, which could be thousands or decimals; write it with digits only")
    if power := re.fullmatch(r"([0-9])[.,]?([0-9]*)e\+?([0-9]{1,3})", text, re.IGNORECASE):
        first, decimals, exponent = power[1], power[2], int(power[3])
        if exponent > len(decimals):
            raise ScenarioError(f"{column} is {text}, which a spreadsheet may have rounded; write out all its digits")
        return text if decimals[exponent:].strip("0") else int(first + decimals[:exponent])
    if re.fullmatch(r"[0-9]{1,3}(?:([.,'’\s])[0-9]{3})(?:\1[0-9]{3})*", text):  # noqa: RUF001
        text = re.sub(r"[^0-9]", "", text)
    match = re.fullmatch(r"'?([+-]?[0-9]{1,40})(?:[.,]0*)?", text)
    return int(match[1]) if match else text


def _flag(column: str, text: str) -> bool:
    if text.lower() not in _TRUE + _FALSE:
        raise ScenarioError(f"{column} must be True or False, not {reprlib.repr(text)}")
    return text.lower() in _TRUE


def _speed_shares(text: str) -> tuple[tuple[float, float], ...]:
    """From ``{1.0: 0.5, 0.25: 0.5}``, or the same with decimal commas."""
    if not text:
        return EQUAL_SHARES
    for number in (r"[0-9]*\.?[0-9]+", r"[0-9]+(?:,[0-9]+)?"):
        pair = rf"\s*({number})\s*:\s*({number})\s*"
        if len(text) < 1000 and re.fullmatch(rf"\{{{pair}(?:[,;]{pair})*\}}", text):
            pairs = [[value.replace(",", ".") for value in found] for found in re.findall(pair, text)]
            shares = {float(speed): float(share) for speed, share in pairs}
            if all(_SLOWEST <= speed <= 1 for speed in shares) and abs(sum(shares.values()) - 1) < 1e-8:
                return tuple(shares.items())
    raise ScenarioError(
        f"speed_ratios must give speeds from {_SLOWEST} to 1, with shares that add up to 1, "
        f"such as {{1.0: 0.5, 0.25: 0.5}}, not {text[:80]!r}"
    )
