"""How this project uses Numba: its decorators, record types, and containers that cross into compiled code."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.extending import intrinsic, overload
from numba.typed import List
from numpy.typing import NDArray

from flatland_rl_lab.kernel_cache import KernelCache
from flatland_rl_lab.kernel_compiler import Compiler, compiling_kernel, load_steady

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

_INNER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


def record(**fields: Any) -> np.dtype[Any]:
    """A record type with the given fields."""
    return np.dtype(list(fields.items()), align=True)


def kernel(function: F, *, portable: bool = True) -> F:
    """Compile a function that Python calls. It may allocate, and releases the GIL."""
    dispatcher = _compile(function, _Kernel, nogil=True, _nrt=True, no_cpython_wrapper=False)
    cast(_Kernel, dispatcher)._cache = KernelCache(function, portable=portable)
    return dispatcher


def native_kernel(function: F) -> F:
    """A `kernel` whose rounding depends on the processor. It never runs as portable code, which changes results."""
    return kernel(function, portable=False)


def inner(function: F) -> F:
    """Compile a function for other compiled code. It cannot allocate, which spares all reference counting.

    Called from Python, it runs as Python: slowly, and with every index checked.
    """
    return _compile(function, _Inner)


def inline(function: F) -> F:
    """Like `inner`, for a few lines in a hot loop, which cost less than passing a tuple of arrays to a call."""
    return _compile(function, _Inner, forceinline=True)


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

        options = {**_INNER, "forceinline": tiny, "pipeline_class": Compiler}
        overload(declaration, strict=False, jit_options=options)(choose)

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


@intrinsic
def borrow(_: Any, items: Any, index: Any) -> Any:
    """``items[index]`` of a `Batch`, for `inner` functions only: it is unchecked, and counts no references."""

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
        """Numba would compile a function anew for each constant and each width of integer that it is called with."""
        return super().get_call_template(tuple(map(_widened, args)), kws)


class _Kernel(_Function):
    @property
    def _numba_type_(self) -> Any:
        """To compiled code a kernel is one more inner function, which may allocate if its caller may."""
        caller = ConfigStack.top_or_none()
        return types.Dispatcher(self if caller is None else _as_inner(self.py_func, caller.nrt))

    def compile(self, signature: Any) -> Any:
        with compiling_kernel():
            return super().compile(signature)


class _Inner(_Function):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Its compiled code has no entry for Python, and Numba would jump to a null address."""
        result = self.py_func(*map(_with_attributes, args), **{key: _with_attributes(kwargs[key]) for key in kwargs})
        return result.item() if isinstance(result, np.number | np.bool_) else result


@functools.cache
def _as_inner(function: Callable[..., Any], allocates: bool) -> Any:
    return _compile(function, _Inner, _nrt=allocates)


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind) if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral) else kind
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else kind


def _with_attributes(value: Any) -> Any:
    """The same memory, with the fields of records readable as compiled code reads them."""
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_with_attributes, value))
    if type(value) in (np.ndarray, np.void) and value.dtype.names:
        return value.view(np.recarray if isinstance(value, np.ndarray) else np.dtype((np.record, value.dtype)))
    return int(value) if isinstance(value, np.signedinteger) else value


def _compile(function: F, kind: type[_Function], **options: bool) -> F:
    """A function that left ``_nrt`` or ``forceinline`` open would take them over from its first caller."""
    defaults = {"nopython": True, "boundscheck": None, "forceinline": False, **_INNER}
    return cast(F, kind(function, targetoptions=defaults | options))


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
