"""The msgpack files of the 2019 challenge, saved by flatland-rl 0.3 to 2.2.

Only plain data is decoded. NumPy scalars are read from their bytes here, because msgpack-numpy would unpickle some.
"""

import re
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from flatland_rl_lab.errors import ScenarioError, naming
from flatland_rl_lab.scenarios.checks import check_train_count, is_table
from flatland_rl_lab.scenarios.formats.effects import malfunction_process
from flatland_rl_lab.scenarios.scenario import Scenario
from flatland_rl_lab.scenarios.suites.published import round2_step_limit
from flatland_rl_lab.scenarios.trains import Malfunctions, Train

# Importing Flatland replaces msgpack.Unpacker and msgpack.unpackb with msgpack-numpy's, which unpickle object arrays.
# The modules that define them keep the originals.
try:
    from msgpack._cmsgpack import Unpacker, unpackb
except ImportError:
    from msgpack.fallback import Unpacker, unpackb

_SECTIONS = (b"grid", b"agents", b"agents_static", b"malfunction", b"max_episode_steps")
_MAX_SECTION_BYTES = 8 << 20
"""Twice what the largest scenario needs. It bounds the memory that decoding can take."""

_NUMBER_TYPE = re.compile(rb"[<>|=](?:[iu][1248]|f[248]|b1)")
_SMALL_MAP = range(0x81, 0x90)


def recognises(content: bytes) -> bool:
    """Whether ``content`` opens as a msgpack map of a few entries whose first key is a short string."""
    return len(content) > 1 and content[0] in _SMALL_MAP and (0xA1 <= content[1] <= 0xBF or content[1] == 0xC4)


def read(content: bytes, name: str) -> Scenario:
    with naming(name, ScenarioError):
        sections = _sections(content)
        grid = sections.get(b"grid")
        if not is_table(grid):
            raise ScenarioError("it holds no grid, so it is not a Flatland scenario")
        if b"agents_static" in sections:
            trains = _trains(sections[b"agents_static"], _static_train)
            max_steps = 3 * (len(grid) + len(grid[0])) // 2
        else:
            trains = _trains(sections.get(b"agents"), _train)
            max_steps = round2_step_limit(len(grid), len(grid[0]))
        malfunctions = _malfunctions(sections.get(b"malfunction"), is_rate=b"max_episode_steps" in sections)
        max_steps = sections.get(b"max_episode_steps") or max_steps
    return Scenario(name, grid, trains, max_steps, malfunctions)


def _sections(content: bytes) -> Any:
    """Decode the top-level entries that make a scenario, and step over the rest, such as distance maps."""
    unpacker = Unpacker(raw=True, max_buffer_size=len(content))
    unpacker.feed(content)

    def next_item() -> memoryview:
        start = unpacker.tell()
        unpacker.skip()
        return memoryview(content)[start : unpacker.tell()]

    try:
        entries = [(_decode(next_item()), next_item()) for _ in range(unpacker.read_map_header())]
        return {key: _decode(value) for key, value in entries if key in _SECTIONS}
    except ScenarioError:
        raise
    except msgpack.OutOfData:
        raise ScenarioError("the file is truncated") from None
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ScenarioError("the file is damaged: it is not valid msgpack") from None


def _decode(item: memoryview) -> Any:
    if len(item) > _MAX_SECTION_BYTES:
        raise ScenarioError(f"its grid or train list is too large: over {_MAX_SECTION_BYTES >> 20} MB")
    return unpackb(item, raw=True, strict_map_key=False, object_hook=_numpy_scalar)


def _numpy_scalar(entry: dict[Any, Any]) -> Any:
    """The number that a msgpack-numpy record holds. Any other map stays as it is."""
    match entry:
        case {b"nd": False, b"type": bytes(dtype), b"data": bytes(data)} if _NUMBER_TYPE.fullmatch(dtype):
            return np.frombuffer(data, dtype.decode()).item()
    return entry


def _trains(rows: object, read_row: Callable[[Any], Train | None]) -> tuple[Train, ...]:
    if not isinstance(rows, list):
        raise ScenarioError("it holds no list of trains")
    check_train_count(len(rows))
    trains = [read_row(row) for row in rows]
    if None in trains:
        raise ScenarioError(f"train {trains.index(None)} lacks a start, a heading, a target or a speed")
    return tuple(filter(None, trains))


def _train(row: Any) -> Train | None:
    match row:
        case [start, heading, _, target, _, {b"speed": speed}, *_]:
            return Train(start, heading, target, speed)
    return None


def _static_train(row: Any) -> Train | None:
    """As in Flatland, only a row that also has malfunction data has a speed."""
    match row:
        case [start, heading, target, _, {b"speed": speed}, _, *_]:
            return Train(start, heading, target, speed)
        case [start, heading, target, *others] if len(others) < 3:
            return Train(start, heading, target)
    return None


def _malfunctions(entry: Any, is_rate: bool) -> Malfunctions:
    """Up to 2.1 the first number is the mean interval. From 2.2 on, which also saves the step limit, it is the rate."""
    match entry:
        case None | [b"malfunction_rate", _, _]:
            return Malfunctions()
        case [int() | float() as first, shortest, longest]:
            return Malfunctions(*malfunction_process(first if is_rate or first < 1 else 1 / first, shortest, longest))
    raise ScenarioError("its malfunctions are not a mean interval, a shortest and a longest duration")
