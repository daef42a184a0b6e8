"""A short text that stands for the code of a class or a function. Comments, docstrings and layout do not count."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_LIBRARIES = ("abc", "builtins", "flatland", "flatland_rl_lab", "torch", "typing")
_INCIDENTAL = ("EXTENDED_ARG", "NOP", "PUSH_NULL")
"""Instructions that depend on what stands around the code, as does the choice of ``LOAD_METHOD``."""
_PLAIN = (bool, int, float, str, bytes, type(None))


def is_users(code: Any) -> bool:
    return code.__module__.partition(".")[0] not in _LIBRARIES


def fingerprint(code: Any) -> str:
    """Of a class, it covers the user's own base classes too."""
    owners = [each for each in code.__mro__ if is_users(each)] if isinstance(code, type) else []
    members = [(name, member) for owner in owners for name, member in sorted(vars(owner).items())] or [("", code)]
    facts = [(name, _of_member(member)) for name, member in members if callable(member) or name[:1] != "_"]
    return f"{_PYTHON}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"


def differ(first: str, second: str) -> bool:
    """Those of two versions of Python cannot be compared."""
    return first != second and first.partition("-")[0] == second.partition("-")[0]


def _of_member(member: Any) -> Any:
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    if not isinstance(function, FunctionType):
        return _of_value(member)
    captured = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is empty
            captured.append(cell.cell_contents)
    return list(_instructions(function.__code__)), _of_value(tuple(captured))


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for each in dis.get_instructions(code):
        if each.opname not in _INCIDENTAL:
            yield each.opname.replace("METHOD", "ATTR"), None if each.opcode in dis.hasjrel else _of_value(each.argval)


def _of_value(value: Any) -> Any:
    """What can change while a program runs, such as a list, counts by its type alone."""
    if isinstance(value, CodeType):
        return list(_instructions(value))
    if isinstance(value, tuple):
        return list(map(_of_value, value))
    return value if type(value) in _PLAIN else getattr(value, "__name__", type(value).__name__)
