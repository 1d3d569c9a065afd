"""C source to a loaded library, or to the reason why that cannot be done on this machine."""

import ctypes
import errno
import functools
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

# Without contraction, a*b + c is rounded twice as in Python, so both engines take the same steps.
_FLAGS = ["-std=c99", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-w"]
_OUT_OF_SPACE = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT)]
_ANOTHER_FOLDER = "set TMPDIR to another folder"
_KEPT = 64  # libraries: one training compiles a few, and a notebook may train many times


class BuildError(Exception):
    """Its text is a sentence, with no full stop, that gives the cause and the remedy."""


def build(text: str) -> ctypes.CDLL:
    """Compile with $CC, or else `cc`. A failure is not remembered, since its cause may pass."""
    return _build(os.environ.get("CC") or "cc", text)


@functools.lru_cache(_KEPT)
def _build(compiler: str, text: str) -> ctypes.CDLL:
    try:
        with tempfile.TemporaryDirectory(prefix="sgsa") as folder:
            source, library = Path(folder) / "run.c", Path(folder) / "run.so"
            source.write_text(text, encoding="ascii")
            _compile(compiler, source, library)
            return _load(library)
    except OSError as error:
        raise _unwritable(error.strerror or str(error)) from None


def _compile(compiler: str, source: Path, library: Path) -> None:
    try:
        command = [*shlex.split(compiler), *_FLAGS, str(source), "-lm", "-o", str(library)]
        subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip()
        for cause in _OUT_OF_SPACE:
            if cause in said:
                raise _unwritable(cause) from None
        lines = said.split("\n")
        line = next((line for line in lines if "error" in line), lines[0])
        cause = f"{compiler} failed with exit code {error.returncode}: {line:.200}"
        raise _no_compiler(cause) from None
    except (OSError, ValueError) as error:
        raise _no_compiler(str(error)) from None


def _load(library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        if os.statvfs(library.parent).f_flag & getattr(os, "ST_NOEXEC", 0):  # Linux alone has it
            cause = f"{tempfile.gettempdir()} is mounted noexec; {_ANOTHER_FOLDER}"
        else:
            cause = f"{error}; check that CC compiles for this machine, or {_ANOTHER_FOLDER}"
        message = f"compiled code cannot be loaded from the temporary folder ({cause})"
        raise BuildError(message) from None


def _no_compiler(cause: str) -> BuildError:
    return BuildError(f"no C compiler works here ({cause}; set CC)")


def _unwritable(cause: str) -> BuildError:
    return BuildError(f"the temporary folder cannot be written ({cause}; {_ANOTHER_FOLDER})")
