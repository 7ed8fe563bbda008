"""A scheduler stops a job with SIGTERM, which is treated as Ctrl-C so that its work is saved."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def handling(number: signal.Signals, handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Only the main thread gets signals, so in another this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if usual is None else usual)


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """A handler of the caller's own is left in place."""
    if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    with handling(signal.SIGTERM, signal.default_int_handler):
        yield
