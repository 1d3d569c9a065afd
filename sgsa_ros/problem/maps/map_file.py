"""map_server's format, a YAML file and an image, read by the rules of Nav2's `map_io.cpp`.

We depart from those rules in two places, and both times towards a wall: map_saver's grey is always
unknown, and a colour is a wall if Nav2's releases disagree about it.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import read_bytes
from sgsa_ros.problem.maps.grid import FREE, OCCUPIED, UNKNOWN, Grid, free_cells
from sgsa_ros.problem.maps.image import Pixels, read_pixels
from sgsa_ros.problem.parsing import fields, limits
from sgsa_ros.problem.parsing.document import (
    ProblemFileError,
    decode,
    read_tree,
    settle_tabs,
    suggest,
)

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODES = ("trinary", "scale", "raw")
_YES, _NO = ("1", "true", "yes", "on", "y"), ("0", "false", "no", "off", "n")
# The shade that map_saver gives to unexplored space. Its occupancy, 50/255, is just above 0.196,
# but Humble's map_saver writes `free_thresh: 0.25` beside it, which makes it free.
_UNEXPLORED = 205


def read_map(path: Path, unknown_is_free: bool = False) -> Grid:
    """Raises a `ProblemFileError` that names the file at fault, and has no key."""
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise ProblemFileError(
            f"{path}: is an image; name the map's YAML file, which gives its scale"
        )
    data = _contents(path, limits.FILE_BYTES)
    try:
        entries = fields.mapping(read_tree(settle_tabs(decode(data))), "the file")
        if not entries:
            raise ProblemFileError(f"is empty; a map's file needs {', '.join(_REQUIRED)}")
        for key in _REQUIRED:
            if entries.get(key, "") == "":
                raise ProblemFileError(key, "is missing")
        if not isinstance(entries["origin"], list):
            raise ProblemFileError("origin", "must be a list, [x, y, yaw]")
        origin = [_number(value, "origin") for value in entries["origin"]]
        resolution, by_nav2 = _number(entries["resolution"], "resolution"), _occupancies(entries)
        pixels = _pixels(path.parent / str(entries["image"]))
        if _mode(entries) == "raw":  # which takes no notice of transparency
            pixels = pixels._replace(opaque=np.ones_like(pixels.opaque))
        cells = _cells(pixels, _with_unexplored(by_nav2, entries))
        free = free_cells(cells, unknown_is_free)
        if not free.any():
            raise ProblemFileError("has no free cell; check `negate`, `mode` and `free_thresh`")
        free_to_nav2 = (by_nav2[pixels.luma] == FREE) | (by_nav2[pixels.mean] == FREE)
        disputed = free_to_nav2 & pixels.opaque & ~free
        notes = tuple(f"{path}: {note}" for note in _notes(entries, pixels, free, disputed))
        grid = Grid.checked(free[::-1], resolution, origin)
        return replace(grid, disputed=disputed[::-1] if disputed.any() else None, notes=notes)
    except ProblemFileError as error:
        raise ProblemFileError(f"{path}: {error}") from None


def _occupancies(entries: dict[str, Any]) -> np.ndarray:
    """For each shade from black to white, map_server's verdict: FREE, UNKNOWN or OCCUPIED.

    The modes `scale` and `raw` also have occupancies from 1 to 99, which count as occupied.
    """
    low, high = (_threshold(entries, key) for key in ("free_thresh", "occupied_thresh"))
    if low > high:
        raise ProblemFileError(
            "free_thresh", "is above occupied_thresh, so a wall could count as free"
        )
    shades, mode = np.arange(256, dtype=np.float32), _mode(entries)
    occupancy = shades / 255 if _is_negated(entries) else 1 - shades / 255
    if mode == "raw":
        free, unknown = shades == 0, shades > OCCUPIED
    elif mode == "scale":
        rounds_to_zero = 100 * (occupancy - low) < (high - low) / 2
        free, unknown = (occupancy <= low) | rounds_to_zero, np.zeros(256, bool)
    else:
        free, unknown = occupancy <= low, occupancy < high
    return np.select([free, unknown], [FREE, UNKNOWN], OCCUPIED).astype(np.int8)


def _with_unexplored(occupancies: np.ndarray, entries: dict[str, Any]) -> np.ndarray:
    """The same table, in which no threshold of the trinary mode frees unexplored space."""
    occupancies, grey = occupancies.copy(), _unexplored_shade(entries)
    if _mode(entries) == "trinary" and occupancies[grey] == FREE:
        occupancies[grey] = UNKNOWN
    return occupancies


def _cells(pixels: Pixels, occupancies: np.ndarray) -> np.ndarray:
    cells = occupancies[pixels.luma]
    cells[cells != occupancies[pixels.mean]] = OCCUPIED
    cells[~pixels.opaque] = UNKNOWN
    return cells


def _notes(
    entries: dict[str, Any], pixels: Pixels, free: np.ndarray, disputed: np.ndarray
) -> Iterator[str]:
    """Where the user, map_server and we may each see another map."""
    shade, coloured = _unexplored_shade(entries), pixels.luma != pixels.mean
    grey = (pixels.luma == shade) & ~coloured
    unexplored = f"have the grey {shade}, which map_saver gives to unexplored space"
    if count := np.count_nonzero(grey & disputed):
        yield (
            f"{count:,} cells {unexplored}. They count as walls, but with this `free_thresh` "
            "map_server publishes them as free. Set `free_thresh: 0.196` in the map's file, or "
            "`unknown: free` in the barrier if the robot may drive there"
        )
    if _mode(entries) == "scale" and (count := np.count_nonzero(grey & free)):
        yield f"{count:,} cells {unexplored}. They are free in the mode `scale`, but not `trinary`"
    if count := np.count_nonzero(coloured & disputed):
        yield (
            f"{count:,} cells have a colour that some releases of map_server publish as free. "
            "They count as walls. Draw walls in black, and the floor in white"
        )
    if count := np.count_nonzero(coloured & free):
        yield f"{count:,} coloured cells count as free. If they are walls, draw them in black"


def _unexplored_shade(entries: dict[str, Any]) -> int:
    return 255 - _UNEXPLORED if _is_negated(entries) else _UNEXPLORED


def _is_negated(entries: dict[str, Any]) -> bool:
    if (negate := str(entries["negate"]).lower()) not in _YES + _NO:
        raise ProblemFileError("negate", f"must be 0 or 1, not '{negate:.80}'")
    return negate in _YES


def _mode(entries: dict[str, Any]) -> str:
    if (mode := str(entries.get("mode", _MODES[0])).lower()) not in _MODES:
        raise ProblemFileError("mode", f"unknown mode '{mode:.80}'{suggest(mode, _MODES)}")
    return mode


def _threshold(entries: dict[str, Any], key: str) -> np.float32:
    if not 0 <= (value := _number(entries[key], key)) <= 1:
        raise ProblemFileError(key, f"must be from 0 to 1, not {value:g}")
    return np.float32(value)


def _number(text: Any, key: str) -> float:
    try:
        if math.isfinite(value := float(text.replace("−", "-"))):
            return value
    except (AttributeError, ValueError):
        pass
    raise ProblemFileError(key, f"must be a plain number, such as 0.25, not {text!r:.80}")


def _pixels(path: Path) -> Pixels:
    data = _contents(path, limits.MAP_BYTES)
    try:
        return read_pixels(data)
    except ProblemFileError as error:
        raise ProblemFileError(f"{path}: {error}") from None


def _contents(path: Path, limit: int) -> bytes:
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe would never open
        raise ProblemFileError(f"{path}: is a folder or a device; name a file")
    try:
        return read_bytes(path, limit)
    except SgsaError as error:
        raise ProblemFileError(str(error)) from None
