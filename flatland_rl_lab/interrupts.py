"""Ctrl-C as a ``KeyboardInterrupt``. Numba, torch and others raise an error of their own when they are interrupted."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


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
