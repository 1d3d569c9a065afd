"""Whole-file reads and writes that fail with a clear error and never leave half a file."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sgsa_ros.errors import SgsaError
from sgsa_ros.interrupts import interrupts_deferred

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(min(limit, os.fstat(file.fileno()).st_size or limit) + 1)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SgsaError(f"{path}: cannot be read: {_reason(error)}") from None
    if len(data) > limit:
        raise SgsaError(f"{path}: is larger than the limit of {limit:,} bytes")
    return data


def check_writable(path: PathLike) -> Path:
    """Make the folder of `path`, so that a bad path fails before a long job and not after it."""
    try:
        target = Path(path).expanduser().resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SgsaError(f"{path}: cannot be written: {_reason(error)}") from None
    if os.path.exists(target) and not os.path.isfile(target):
        raise SgsaError(f"{path}: cannot be written: it is a folder or a device; name a file")
    if not os.access(target.parent, os.W_OK):
        raise SgsaError(f"{path}: cannot be written: its folder is read-only")
    return target


def write_bytes(path: PathLike, data: bytes) -> None:
    """Replace `path` atomically: a reader sees the old file or the new one."""
    write_together({path: data})


def write_together(contents: Mapping[PathLike, bytes]) -> None:
    """Replace each file atomically, and either all of them or none.

    All are first written under other names, which is where a full disk shows. Only then are they
    renamed, and if that fails, those before it are put back.
    """
    targets = {path: check_writable(path) for path in contents}
    with ExitStack() as spares:
        drafts, backups = {}, {}
        for path, target in targets.items():
            drafts[path] = spares.enter_context(_spare_beside(target))
            with _writing(path), drafts[path].open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, target in list(targets.items())[:-1]:  # nothing can fail after the last
            if target.exists():
                backups[path] = spares.enter_context(_spare_beside(target))
                with _writing(path):
                    shutil.copyfile(target, backups[path])
        with interrupts_deferred(), ExitStack() as undo:
            for path, target in targets.items():
                with _writing(path):
                    os.replace(drafts[path], target)
                undo.callback(_restore, target, backups.get(path))
            undo.pop_all()


def _restore(target: Path, backup: Path | None) -> None:
    with _writing(target):
        if backup:
            os.replace(backup, target)
        else:
            target.unlink()


@contextmanager
def _spare_beside(target: Path) -> Iterator[Path]:
    """An unused name, on the same file system so that a rename is atomic. It is cleared after."""
    spare = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield spare
    finally:
        with suppress(OSError):
            spare.unlink()


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SgsaError(f"{path}: cannot be written: {_reason(error)}") from None


def describe_size(size: int) -> str:
    """A number of bytes, to three figures."""
    for unit, scale in ("GB", 1e9), ("MB", 1e6), ("kB", 1e3):
        if size >= 0.9995 * scale:  # what rounds to 1,000 of one unit takes the next
            return f"{size / scale:.3g} {unit}"
    return f"{size} bytes"


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
