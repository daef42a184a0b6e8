"""Asking the processor to fetch memory ahead of its use. That changes no result.

A walk along the track waits for each node before it knows the next. Where hundreds of episodes take turns, all those
nodes have left the cache, and fetching them in one sweep is quicker.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from flatland_rl_lab._jit import inline

_LINE = 64
_MOST_BYTES = 2**17
"""Of a larger array, a decision reads too small a part."""


@inline
def prefetch(array: NDArray[Any]) -> None:
    """For a contiguous array."""
    size = array.size * array.itemsize
    for offset in range(0, size if size <= _MOST_BYTES else 0, _LINE):
        _fetch_line(array, offset)


@intrinsic
def _fetch_line(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
        start = builder.bitcast(context.make_array(array)(context, builder, arguments[0]).data, pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, whole, whole, whole])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        to_read, into_second_level, data = whole(0), whole(2), whole(1)
        builder.call(function, [builder.gep(start, [arguments[1]]), to_read, into_second_level, data])

    return types.void(array, types.intp), emit
