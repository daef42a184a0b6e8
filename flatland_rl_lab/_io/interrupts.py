"""Ctrl-C as a ``KeyboardInterrupt``. Numba, torch and others raise an error of their own when they are interrupted."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import wraps
from types import FrameType
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_SIGNALS = [int(number) for number in signal.valid_signals()]


@contextmanager
def signals_as_interrupts(numbers: Sequence[int]) -> Iterator[None]:
    """Any error that follows one of these signals within the block becomes a ``KeyboardInterrupt``."""
    received = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def ctrl_c_as_interrupt() -> Iterator[None]:
    """For a long call from Python. A handler that the user's program has set is left alone."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    may_set = is_usual and threading.current_thread() is threading.main_thread()
    with signals_as_interrupts([signal.SIGINT] if may_set else []):
        yield


@contextmanager
def signals_put_off() -> Iterator[None]:
    """Run Python's signal handlers after the block, not within it. Only the main thread ever runs them."""
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    received: dict[int, FrameType | None] = {}
    try:
        with ExitStack() as afterwards:
            for number, handler in handlers.items():
                afterwards.callback(signal.signal, number, handler)
                signal.signal(number, received.__setitem__)
            yield
    finally:
        for number, frame in received.items():
            handlers[number](number, frame)


def interruptible(function: Callable[P, T]) -> Callable[P, T]:
    """For a short call of compiled code. Numba wraps an interrupt in a ``SystemError``, which this undoes."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return call
