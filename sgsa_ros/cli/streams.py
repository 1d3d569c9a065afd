"""Standard output and standard error, for when they can take no more."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from sgsa_ros.errors import SgsaError


@contextmanager
def guarded_output() -> Iterator[None]:
    """A failed write of the results raises `SgsaError`, or `BrokenPipeError` if no one reads."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a state called θ, in an ASCII locale
    stream: Any = sys.stdout and _Guarded(sys.stdout, essential=True)
    with redirect_stdout(stream):
        try:
            yield
        finally:
            print(end="", flush=True)  # what is still buffered may fail too


@contextmanager
def guarded_messages() -> Iterator[None]:
    """A failed write to standard error is dropped: a full log is no reason to lose a training."""
    stream: Any = sys.stderr and _Guarded(sys.stderr, essential=False)
    with redirect_stderr(stream):
        yield


class _Guarded:
    def __init__(self, stream: TextIO, essential: bool) -> None:
        self._stream, self._essential = stream, essential

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._failure_handled():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._failure_handled():
            self._stream.flush()

    @contextmanager
    def _failure_handled(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with open(os.devnull, "w") as nowhere:  # or Python's last flush would fail again
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if not self._essential:
                return
            if isinstance(error, BrokenPipeError):
                raise
            raise SgsaError(f"standard output: cannot be written: {error.strerror}") from None
