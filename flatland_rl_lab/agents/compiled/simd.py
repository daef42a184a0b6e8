"""For compiled code: `WIDTH` floats as one value, which stays in the CPU's vector registers.

A loop over an array would load and store its sums on every turn.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 64

Vector = Any

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_ZEROS = ir.Constant(_VECTOR, None)


class _VectorType(types.Type):
    """Numba's name for `_VECTOR`."""


_NUMBA_VECTOR = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@intrinsic
def zeros(_: Any) -> Any:
    return _NUMBA_VECTOR(), lambda *_: _ZEROS


@intrinsic
def load(_: Any, row: Any) -> Any:
    """``row`` must be a contiguous float32 array of `WIDTH` numbers."""
    return _NUMBA_VECTOR(row), lambda *call: call[1].load(_address(*call), typ=_VECTOR, align=4)


@intrinsic
def store(_: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _address(context, builder, signature, arguments), align=4)

    return types.void(row, _NUMBA_VECTOR), emit


@intrinsic
def add_scaled(_: Any, total: Any, scale: Any, vector: Any) -> Any:
    """``total + scale * vector``"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_ZEROS, arguments[1], _INT(0))
        scales = builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, WIDTH), None))
        return builder.fadd(arguments[0], builder.fmul(scales, arguments[2], flags=["contract"]), flags=["contract"])

    return _NUMBA_VECTOR(_NUMBA_VECTOR, types.float32, _NUMBA_VECTOR), emit


@intrinsic
def relu_gate(_: Any, gates: Any, vector: Any) -> Any:
    """``vector``, with 0 wherever ``gates`` is 0 or less."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", arguments[0], _ZEROS), _ZEROS, arguments[1])

    return _NUMBA_VECTOR(_NUMBA_VECTOR, _NUMBA_VECTOR), emit


@intrinsic
def dot(_: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOAT, [_FLOAT, _VECTOR])
        total = builder.module.declare_intrinsic(f"llvm.vector.reduce.fadd.v{WIDTH}f32", fnty=kind)
        return builder.call(total, [_FLOAT(0), builder.fmul(*arguments)], fastmath=["reassoc"])

    return types.float32(_NUMBA_VECTOR, _NUMBA_VECTOR), emit


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row = signature.args[0]
    assert (row.dtype, row.ndim, row.layout) == (types.float32, 1, "C")
    return builder.bitcast(context.make_array(row)(context, builder, arguments[0]).data, _VECTOR.as_pointer())
