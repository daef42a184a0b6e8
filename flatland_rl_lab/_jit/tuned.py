"""The decorators of `_jit` on the one Numba whose private parts they know. See also `plain`."""

import functools
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.targetconfig import ConfigStack
from numba.extending import intrinsic

from flatland_rl_lab._jit import kernel_cache
from flatland_rl_lab._jit.calls import INNER, KERNEL, run_as_python, widened
from flatland_rl_lab._jit.compiler import Compiler, compiling_kernel, load_steady

OPERATION = INNER | {"pipeline_class": Compiler}


def make_kernel(function: Callable[..., Any], *, portable: bool) -> Any:
    dispatcher = _compile(function, Kernel, KERNEL)
    dispatcher._cache = _Cache(function, portable=portable)
    return dispatcher


def make_inner(function: Callable[..., Any], *, tiny: bool) -> Any:
    return _compile(function, _Inner, INNER | {"forceinline": tiny})


@intrinsic
def borrowed_item(_: Any, items: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.create_struct_proxy(items)(context, builder, value=arguments[0]).data
        find_base = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t]), "numba_list_base_ptr"
        )
        model = context.data_model_manager[items.item_type]
        base = builder.bitcast(builder.call(find_base, [data]), model.get_data_type().as_pointer())
        address = builder.gep(base, [arguments[1]])
        if model.get_data_type() == model.get_value_type():  # they differ in how a bool is kept
            return load_steady(builder, address)
        return model.load_from_data_pointer(builder, address)

    return items.item_type(items, types.intp), emit


class _Function(CPUDispatcher):
    __init__ = functools.partialmethod(CPUDispatcher.__init__, pipeline_class=Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(widened, args)), kws)


class Kernel(_Function):
    @property
    def _numba_type_(self) -> Any:
        """To compiled code a kernel is one more inner function, which may allocate if its caller may."""
        caller = ConfigStack.top_or_none()
        return types.Dispatcher(self if caller is None else _as_inner(self.py_func, caller.nrt))

    def compile(self, signature: Any) -> Any:
        with compiling_kernel(), self._cache.turn(signature, self.targetctx):
            return super().compile(signature)


class _Inner(_Function):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Its compiled code has no entry for Python, and Numba would jump to a null address."""
        return run_as_python(self.py_func, *args, **kwargs)


@functools.cache
def _as_inner(function: Callable[..., Any], allocates: bool) -> Any:
    return _compile(function, _Inner, INNER | {"_nrt": allocates})


def _compile(function: Callable[..., Any], kind: type[_Function], options: dict[str, Any]) -> Any:
    return kind(function, targetoptions={"nopython": True, "boundscheck": None} | options)


class _Cache(NullCache):
    """Takes the place of a Numba dispatcher's cache. A ``portable`` kernel gives the same results on any processor."""

    def __init__(self, function: Callable[..., Any], *, portable: bool) -> None:
        self._files, self._portable = kernel_cache.files_of(function, "tuned"), portable

    def turn(self, signature: Any, context: Any) -> AbstractContextManager[None]:
        """So that workers share the compiling, and do not all do the same."""
        if self._files is None:
            return nullcontext()
        path = self._files.path(signature, context.codegen().magic_tuple()[1:])
        return nullcontext() if path.exists() else kernel_cache.compiling(path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._files is None:
            return None
        context.refresh()
        native = self._files.path(signature, context.codegen().magic_tuple()[1:])
        result = _rebuild(kernel_cache.read(native), context)
        if result is None and self._portable and kernel_cache.accept_portable:
            result = _rebuild(kernel_cache.read(self._files.path(signature, kernel_cache.ANY_PROCESSOR)), context)
        if result is None:
            kernel_cache.before_compiling(native.parent, "which can take a minute")
        return result

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._files is not None and not result.library.has_dynamic_globals:
            path = self._files.path(signature, result.codegen.magic_tuple()[1:])
            kernel_cache.write(path, dumps(result._reduce()))


def _rebuild(payload: bytes | None, context: Any) -> Any:
    if payload is not None:
        with suppress(ImportError, AttributeError):  # it names a class that has moved since
            return CompileResult._rebuild(context, *pickle.loads(payload))
    return None
