"""Signal handlers that hold for the length of a `with` block."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def handle_signal(
    number: signal.Signals, handler: Callable[..., object] | int | None
) -> Iterator[None]:
    """Use `handler` for a signal. Python allows this on the main thread only."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if before is None else before)


@contextmanager
def interrupt_on_termination(parallel: bool) -> Iterator[None]:
    """Let SIGTERM end the work as Ctrl-C does, unless the caller has a handler of their own.

    PETSc would report a crash. A `parallel` rank ends at once: Python would see the signal only
    after an MPI call that the other ranks never join.
    """
    handler = signal.getsignal(signal.SIGTERM)
    if handler in (None, signal.SIG_DFL, signal.default_int_handler):
        handler = signal.SIG_DFL if parallel else signal.default_int_handler
    with handle_signal(signal.SIGTERM, handler):
        yield
