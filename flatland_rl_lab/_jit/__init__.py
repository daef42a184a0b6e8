"""How this project uses Numba: its decorators, record types, and containers that cross into compiled code."""

import functools
import os
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numba.typed import List
from numpy.typing import NDArray


def is_tuned_for(version: str) -> bool:
    """Whether the private parts of this Numba are used, to compile faster. The results are the same without them."""
    return version.startswith("0.68.") and os.environ.get("FLATLAND_LAB_PLAIN_NUMBA", "") in ("", "0")


if is_tuned_for(numba.__version__):
    from flatland_rl_lab._jit.tuned import OPERATION, borrowed_item, make_inner, make_kernel
else:
    from flatland_rl_lab._jit.plain import OPERATION, borrowed_item, make_inner, make_kernel

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

Records = NDArray[Any]
"""An array of records. Compiled code reads a field as ``trains[3].node``, NumPy code as ``trains["node"]``."""
Record = Any
Ints = NDArray[np.int32]
Floats = NDArray[np.float32]
Flags = NDArray[np.bool_]

NONE = -1
"""No node, no train, no branch."""
NEVER = 2**30
"""Later than any step, and further than any distance. Two of them still add up within an int64."""

wide = cast(Callable[[Any], int], np.int64)
"""Gives a tuple's field one type whatever it is made from, so that the functions that take it are compiled once."""

borrow = borrowed_item
"""``items[index]`` of a `Batch`, for `inner` functions only: it may be unchecked, and holds no reference."""


def record(**fields: Any) -> np.dtype[Any]:
    """A record type with the given fields."""
    return np.dtype(list(fields.items()), align=True)


def kernel(function: F, *, portable: bool = True) -> F:
    """Compile a function that Python calls. It may allocate, and releases the GIL."""
    return cast(F, make_kernel(function, portable=portable))


def native_kernel(function: F) -> F:
    """A `kernel` whose rounding depends on the processor. It never runs as portable code, which changes results."""
    return kernel(function, portable=False)


def inner(function: F) -> F:
    """Compile a function for other compiled code. It cannot allocate, which spares all reference counting.

    Called from Python, it runs as Python: slowly, and with every index checked.
    """
    return cast(F, make_inner(function, tiny=False))


def inline(function: F) -> F:
    """Like `inner`, for a few lines in a hot loop, which cost less than passing a tuple of arrays to a call."""
    return cast(F, make_inner(function, tiny=True))


class Operation(Generic[F]):
    """A compiled function with one implementation for each NamedTuple class of its first argument.

    The choice is made at compile time, so a kernel can serve every mask and still be cached, which it could not if it
    took functions as arguments.
    """

    def __init__(self, declaration: F, *, tiny: bool = False, optional: bool = False) -> None:
        """For a class that does not implement an ``optional`` one, the declaration's own body runs."""
        self.call = declaration
        self._implementations: dict[type, Callable[..., Any]] = {}

        @functools.wraps(declaration)
        def choose(owner: Any, *_: Any) -> Callable[..., Any]:
            if optional:
                return self._implementations.get(owner.instance_class, declaration)
            return self._implementations[owner.instance_class]

        overload(declaration, strict=False, jit_options=OPERATION | {"forceinline": tiny})(choose)

    def of(self, owner: type) -> Callable[[F], F]:
        """Register the decorated function as the implementation for ``owner``."""

        def register(function: F) -> F:
            self._implementations[owner] = function
            return function

        return register


class Batch(Generic[T]):
    """NamedTuples of one class, held in a typed list: ``compiled`` reaches a kernel in constant time."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self.items: list[T] = []
        self.compiled: list[T]
        for index, item in enumerate(items):
            self.put(index, item)

    def put(self, index: int, item: T) -> None:
        """Replace an item, or add one at the end."""
        if not 0 <= index <= len(self.items):
            raise IndexError(f"the next free place is {len(self.items)}, not {index}")
        if not self.items:
            self.compiled = _new_list(item)
        _put(self.compiled, index, item)
        self.items[index : index + 1] = [item]

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.items,)


# The methods of a typed list are compiled anew in every process when Python calls them; these wrappers are cached.
@kernel
def _new_list(first: T) -> list[T]:
    items = List()
    items.append(first)
    return items


@kernel
def _put(items: list[T], index: int, item: T) -> None:
    if index == len(items):
        items.append(item)
    else:
        items[index] = item
