"""Whole-file reads and writes that fail with a clear error and never leave half a file."""

import os
import uuid
from pathlib import Path

from sgsa_ros.errors import SgsaError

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
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise SgsaError(f"{path}: cannot be written: {_reason(error)}") from None
    finally:
        draft.unlink(missing_ok=True)


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
