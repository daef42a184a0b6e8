"""How a kernel's result reaches Python.

Numba runs Python code to build a result, so that is where a Ctrl-C during the kernel is raised. Numba does not look for
an error there, and for a NamedTuple would end in a segmentation fault.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.pythonapi import PythonAPI


class InterruptibleAPI(PythonAPI):
    """Each method emits code that gives a Python object, or a null pointer after an error."""

    def from_native_return(self, kind: Any, value: Any, environment: Any) -> Any:
        """Act on signals first, so that the caller gets their handler's own exception."""
        check_signals = self._get_function(ir.FunctionType(ir.IntType(32), []), name="PyErr_CheckSignals")
        result = cgutils.alloca_once_value(self.builder, self.get_null_object())
        with self.builder.if_else(cgutils.is_null(self.builder, self.builder.call(check_signals, []))) as (
            calm,
            raised,
        ):
            with calm:
                self.builder.store(super().from_native_return(kind, value, environment), result)
            with raised:
                self.context.nrt.decref(self.builder, kind, value)
        return self.builder.load(result)

    def from_native_value(self, kind: Any, value: Any, environment: Any = None) -> Any:
        """A tuple is built only if all its parts could be, since a signal may also come meanwhile."""
        if not isinstance(kind, types.BaseTuple):
            return super().from_native_value(kind, value, environment)
        values = cgutils.unpack_tuple(self.builder, value, len(kind))
        fields = [self.from_native_value(field, each, environment) for field, each in zip(kind, values, strict=True)]
        is_named = isinstance(kind, types.BaseNamedTuple)
        named = [self.unserialize(self.serialize_object(kind.instance_class))] if is_named else []
        is_whole = cgutils.true_bit
        for part in (*fields, *named):
            is_whole = self.builder.and_(is_whole, cgutils.is_not_null(self.builder, part))
        result = cgutils.alloca_once_value(self.builder, self.get_null_object())
        with self.builder.if_then(is_whole, likely=True):
            self.builder.store(self.call_function_objargs(*named, fields) if named else self.tuple_pack(fields), result)
        for part in (*fields, *named):
            self.decref(part)  # which passes over a null pointer
        return self.builder.load(result)
