"""The decorators of `_jit` for any Numba, on ``numba.njit`` and ``numba.extending``. They compile more slowly."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, models, overload, register_model, typeof_impl

from flatland_rl_lab._io.interrupts import interruptible, signals_put_off
from flatland_rl_lab._jit.calls import INNER, KERNEL, run_as_python, widened
from flatland_rl_lab._jit.plain_cache import with_cache

OPERATION = INNER


def make_kernel(function: Callable[..., Any], *, portable: bool) -> Any:
    """Numba takes only code that was made for its own processor, so nothing is ``portable``."""
    return Kernel(function)


def make_inner(function: Callable[..., Any], *, tiny: bool) -> Any:
    return _Inner(function, tiny)


class _Function:
    def __init__(self, function: Callable[..., Any], *settings: Any) -> None:
        functools.update_wrapper(self, function)  # type: ignore[arg-type]
        self.py_func, self._settings = function, settings

    def __reduce__(self) -> Any:
        """By its name if another process can import it."""
        module, name = self.py_func.__module__, self.py_func.__qualname__
        if module != "__main__" and getattr(sys.modules.get(module), name, None) is self:
            return name
        return type(self), (self.py_func, *self._settings)


class Kernel(_Function):
    """Numba runs Python code to build a result, so that is where a signal during the kernel is acted on.

    If its handler raises an error while a NamedTuple is built, Numba ends in a segmentation fault. So around a kernel
    that returns one, signals are put off.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._dispatcher = dispatcher = numba.njit(function, **KERNEL)
        self._run, self._is_fragile = interruptible(dispatcher), False
        self._compile_or_load, dispatcher.compile = with_cache(dispatcher), self._compile
        # To compiled code a kernel is one more inner function, which may allocate if its caller may.
        options = {name: value for name, value in INNER.items() if name != "_nrt"}
        overload(self, strict=False, jit_options=options)(lambda *_, **__: function)

    @property
    def signatures(self) -> Any:
        return self._dispatcher.signatures

    @property
    def stats(self) -> Any:
        return self._dispatcher.stats

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not self._is_fragile:
            try:
                return self._run(*args, **kwargs)
            except _FragileError:
                pass
        with signals_put_off():
            return self._run(*args, **kwargs)

    def _compile(self, signature: Any) -> Any:
        entry = self._compile_or_load(signature)
        results = [each.return_type for each in self._dispatcher.nopython_signatures]
        if not self._is_fragile and any(map(_has_named_tuple, results)):
            self._is_fragile = True
            raise _FragileError
        return entry


class _FragileError(Exception):
    """Ends a call before the kernel runs, once it has turned out to return a NamedTuple."""


def _has_named_tuple(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return isinstance(kind, types.BaseNamedTuple) or any(map(_has_named_tuple, kind))
    if isinstance(kind, types.Optional):
        return _has_named_tuple(kind.type)
    return isinstance(kind, types.List) and _has_named_tuple(kind.dtype)


class _Inner(_Function):
    def __init__(self, function: Callable[..., Any], tiny: bool) -> None:
        super().__init__(function, tiny)
        self.dispatcher = numba.njit(function, **INNER | {"forceinline": tiny})

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Its compiled code has no entry for Python, and Numba would jump to a null address."""
        return run_as_python(self.py_func, *args, **kwargs)


class _InnerType(types.Dispatcher):
    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(widened, args)), kws)


register_model(_InnerType)(models.OpaqueModel)
typeof_impl.register(_Inner)(lambda function, _: _InnerType(function.dispatcher))


@intrinsic
def _release(_: Any, item: Any) -> Any:
    return types.void(item), lambda context, builder, _, arguments: context.nrt.decref(builder, item, arguments[0])


@numba.njit(**INNER | {"_nrt": True})
def borrowed_item(items: list[Any], index: int) -> Any:
    """The result comes with a reference, which its caller would never give up."""
    item = items[index]
    _release(item)
    return item
