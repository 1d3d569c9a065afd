"""Holding back Ctrl-C through a short step that must not be cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit code with which a shell reports SIGINT


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Raise the `KeyboardInterrupt` of a Ctrl-C only once the block is over.

    An import needs this too: NumPy and h5py report one that was cut short as a broken installation.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # Ctrl-C raises nothing here
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if received:
            raise KeyboardInterrupt
