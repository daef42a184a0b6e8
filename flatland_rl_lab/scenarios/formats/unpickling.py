"""Reading a pickle without running it.

A pickle can only act through the globals that it names. Here each name gives a `StandIn`, which records what it is
called with and does nothing else. No module is imported. A name that Flatland does not save ends the reading, except in
a whole pickled ``RailEnv``, which holds its owner's generators and observation builder too.
"""

import io
import math
import pickle
import re
import reprlib
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar, Literal

import numpy as np

from flatland_rl_lab.errors import ScenarioError

_ENUMS = ("Grid4TransitionsEnum", "RailAgentStatus", "RailEnvActions", "TrainState")
_NUMBER_TYPE = re.compile(r"[<>|=](?:[iu][1248]|f[248]|b1)")
_ENDLESS_NUMBERS = pickle.INT + pickle.LONG + pickle.LONG4
"""Flatland's files have none of these opcodes. They can give an integer too long to print in a message."""

_HASHED = {
    pickle.SETITEM: slice(-2, -1),
    pickle.SETITEMS: slice(None, None, 2),
    pickle.DICT: slice(None, None, 2),
    pickle.ADDITEMS: slice(None),
    pickle.FROZENSET: slice(None),
}
"""For each opcode that makes keys, where on the stack it finds them."""
_LARGEST_KEY = 32
_RAIL_ENV = "flatland.envs.rail_env", "RailEnv"

ALLOWED = {
    "flatland.core.grid.grid4": ("Grid4TransitionsEnum",),
    "flatland.envs.agent_utils": ("Agent", "RailAgentStatus"),
    "flatland.envs.malfunction_generators": ("MalfunctionParameters", "MalfunctionProcessData"),
    "flatland.envs.rail_env": ("RailEnvActions",),
    "flatland.envs.rail_env_action": ("RailEnvActions",),
    "flatland.envs.rail_trainrun_data_structures": ("Waypoint",),
    "flatland.envs.stations_links": ("Fibre", "Gate", "Link", "Pin", "Station", "StationsLinks", "StoppingPoint"),
    "flatland.envs.step_utils.action_saver": ("ActionSaver",),
    "flatland.envs.step_utils.malfunction_handler": ("MalfunctionHandler",),
    "flatland.envs.step_utils.speed_counter": ("SpeedCounter",),
    "flatland.envs.step_utils.state_machine": ("TrainStateMachine",),
    "flatland.envs.step_utils.states": ("StateTransitionSignals", "TrainState"),
    "flatland.utils.ordered_set": ("OrderedSet",),
    "builtins": ("frozenset", "set"),
    "fractions": ("Fraction",),
    "numpy": ("dtype", "ndarray"),
    "numpy.core.multiarray": ("_reconstruct", "scalar"),
    "numpy.core.numeric": ("_frombuffer",),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
    "numpy._core.numeric": ("_frombuffer",),
}
"""By module, the globals in the files that flatland-rl 2.2 to 4.3 saves."""


class StandIn:
    """In place of an object: the name of its class or function, the arguments, and the state that it was given."""

    kind = ""
    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *arguments: Any) -> "StandIn":
        stand_in = super().__new__(cls)
        stand_in.arguments = arguments
        return stand_in

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        """The entries of an ``OrderedSet`` are dropped: only the cells that an observation visited are kept in one."""

    def append(self, _: Any) -> None:
        """And so are those of a subclass of ``list`` or ``set``."""

    add = extend = append

    def __repr__(self) -> str:
        return f"<{self.kind}>"


def _checking_keys(load: Callable[[Any], None], keys: slice) -> Callable[[Any], None]:
    """Hashing a tuple visits all that is in it, and a few bytes can nest one deeply enough to hang or crash Python."""

    def checked(unpickler: Any) -> None:
        for key in unpickler.stack[keys]:
            parts = [key]
            for part in parts:
                parts += part if isinstance(part, (tuple, frozenset)) else ()
                if len(parts) > _LARGEST_KEY:
                    raise pickle.UnpicklingError
        load(unpickler)

    return checked


# The C unpickler sizes its memo by an index in the file, so a few damaged bytes can make it fill all memory.
class _Unpickler(pickle._Unpickler):
    read: Callable[[int], bytes]
    append: Callable[[Any], None]
    stack: list[Any]
    metastack: list[Any]
    _is_whole_env = False

    def load_bytearray8(self) -> None:
        """Python's own sets aside as many bytes as the file claims, before it reads any."""
        self.append(self.read(int.from_bytes(self.read(8), "little")))

    dispatch: ClassVar[dict[int, Any]] = {
        **{code: load for code, load in pickle._Unpickler.dispatch.items() if code not in _ENDLESS_NUMBERS},
        **{code[0]: _checking_keys(pickle._Unpickler.dispatch[code[0]], keys) for code, keys in _HASHED.items()},
        pickle.BYTEARRAY8[0]: load_bytearray8,
    }

    def find_class(self, module: str, name: str) -> type[StandIn]:
        self._is_whole_env |= (module, name) == _RAIL_ENV and not (self.stack or self.metastack)
        if not self._is_whole_env and name not in ALLOWED.get(module, ()):
            raise ScenarioError(
                f"the pickle names {reprlib.repr(module)[1:-1]}.{reprlib.repr(name)[1:-1]}, "
                "which is no part of a Flatland scenario; it was refused, and nothing was run"
            )
        return type(name, (StandIn,), {"kind": name})


def unpickle(content: bytes) -> Any:
    """Plain containers, numbers and strings, with a `StandIn` for every other object."""
    try:
        return _Unpickler(io.BytesIO(content)).load()
    except ScenarioError:
        raise
    except Exception:  # A bad opcode fails with whatever the operation that it stands for raises.
        raise ScenarioError("the file is truncated or damaged: it is not a valid pickle") from None


def number(value: Any) -> Any:
    """The number that a NumPy scalar, a fraction or a member of an enumeration stands for. Anything else stays."""
    match value:
        case StandIn(kind="scalar", arguments=[kind, data]) if numbers := _numbers(kind, data, (1,), "C"):
            return numbers[0]
        case StandIn(kind="Fraction", arguments=[int(numerator), int(denominator)]) if denominator:
            return Fraction(numerator, denominator)
        case StandIn(kind="Fraction", arguments=[str(text)]) if re.fullmatch(r"[0-9]{1,30}(/[1-9][0-9]{0,30})?", text):
            return Fraction(text)
        case StandIn(arguments=[int(member)]) if value.kind in _ENUMS:
            return member
    return value


def table(value: Any) -> Any:
    """The rows that a NumPy array of two dimensions stands for. Anything else stays."""
    match value:
        case StandIn(kind="_reconstruct", state=[_, [int(rows), int(columns)], kind, by_column, data]):
            return _numbers(kind, data, (rows, columns), "F" if by_column is True else "C") or value
        case StandIn(kind="_frombuffer", arguments=[data, kind, [int(rows), int(columns)], order]):
            return _numbers(kind, data, (rows, columns), "F" if order == "F" else "C") or value
    return value


def _numbers(kind: Any, data: Any, shape: tuple[int, ...], order: Literal["C", "F"]) -> list[Any] | None:
    """An array's bytes as lists. ``None`` unless its dtype is that of plain numbers, and they fill the shape."""
    match kind, data:
        case StandIn(arguments=[str(code), *_], state=[_, str(byte_order), *_]), bytes() if min(shape) > 0:
            if _NUMBER_TYPE.fullmatch(byte_order + code) and math.prod(shape) * int(code[1]) == len(data):
                return np.frombuffer(data, byte_order + code).reshape(shape, order=order).tolist()
    return None
