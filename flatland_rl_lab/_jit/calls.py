"""How compiled functions are called, on any Numba: their options, and what becomes of their arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

INNER: dict[str, Any] = {
    "_nrt": False,
    "forceinline": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}
"""A function that left ``_nrt`` or ``forceinline`` open would take them over from its first caller."""
KERNEL = INNER | {"nogil": True, "_nrt": True, "no_cpython_wrapper": False}


def widened(kind: Any) -> Any:
    """Numba would compile a function anew for each constant and each width of integer that it is called with."""
    kind = types.unliteral(kind) if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral) else kind
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind


def run_as_python(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    result = function(*map(_with_attributes, args), **{key: _with_attributes(kwargs[key]) for key in kwargs})
    return result.item() if isinstance(result, np.number | np.bool_) else result


def _with_attributes(value: Any) -> Any:
    """The same memory, with the fields of records readable as compiled code reads them."""
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_with_attributes, value))
    if type(value) in (np.ndarray, np.void) and value.dtype.names:
        return value.view(np.recarray if isinstance(value, np.ndarray) else np.dtype((np.record, value.dtype)))
    return int(value) if isinstance(value, np.signedinteger) else value
