"""map_server's format, a YAML file and an image, read by the rules of Nav2's `map_io.cpp`."""

import io
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import read_bytes
from sgsa_ros.problem.maps.grid import Grid, check_size
from sgsa_ros.problem.reading import fields, limits
from sgsa_ros.problem.reading.document import Refusal, decode, read_tree, settle_tabs, suggest

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODES = ("trinary", "scale", "raw")
_FORMATS = ("PPM", "PNG", "BMP")  # Pillow counts PGM as PPM
_YES, _NO = ("1", "true", "yes", "on", "y"), ("0", "false", "no", "off", "n")


def read_map(path: Path) -> Grid:
    """Raises a `Refusal` that names the file at fault, and has no key."""
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise Refusal(f"{path}: is an image; name the map's YAML file, which gives its scale")
    data = _contents(path, limits.FILE_BYTES)
    try:
        entries = fields.mapping(read_tree(settle_tabs(decode(data))), "the file")
        for key in _REQUIRED:
            if entries.get(key, "") == "":
                raise Refusal(key, "is missing")
        if not isinstance(entries["origin"], list):
            raise Refusal("origin", "must be a list, [x, y, yaw]")
        origin = [_number(value, "origin") for value in entries["origin"]]
        resolution, free = _number(entries["resolution"], "resolution"), _free_shades(entries)
        shades, opaque = _pixels(path.parent / str(entries["image"]))
        # The raw mode takes no notice of transparency.
        cells = free[shades] & (opaque | (_mode(entries) == "raw"))
        if not cells.any():
            raise Refusal("has no free cell; check `negate`, `mode` and `free_thresh`")
        return Grid.checked(cells[::-1], resolution, origin)
    except Refusal as refusal:
        raise Refusal(f"{path}: {refusal}") from None


def _free_shades(entries: dict[str, Any]) -> np.ndarray:
    """For each shade from black to white, whether map_server gives it the occupancy 0."""
    low, high = (_threshold(entries, key) for key in ("free_thresh", "occupied_thresh"))
    if low > high:
        raise Refusal("free_thresh", "is above occupied_thresh, so a wall could count as free")
    if (negate := str(entries["negate"]).lower()) not in _YES + _NO:
        raise Refusal("negate", f"must be 0 or 1, not '{negate:.80}'")
    shades, mode = np.arange(256, dtype=np.float32), _mode(entries)
    if mode == "raw":
        return shades == 0
    occupancy = shades / 255 if negate in _YES else 1 - shades / 255
    rounds_to_zero = (mode == "scale") & (100 * (occupancy - low) < (high - low) / 2)
    return (occupancy <= low) | rounds_to_zero


def _mode(entries: dict[str, Any]) -> str:
    if (mode := str(entries.get("mode", _MODES[0])).lower()) not in _MODES:
        raise Refusal("mode", f"unknown mode{suggest(mode, _MODES)}")
    return mode


def _threshold(entries: dict[str, Any], key: str) -> np.float32:
    if not 0 <= (value := _number(entries[key], key)) <= 1:
        raise Refusal(key, f"must be from 0 to 1, not {value:g}")
    return np.float32(value)


def _number(text: Any, key: str) -> float:
    try:
        if math.isfinite(value := float(text.replace("−", "-"))):
            return value
    except (AttributeError, ValueError):
        pass
    raise Refusal(key, f"must be a plain number, such as 0.25, not {text!r:.80}")


def _pixels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's shade, from 0 to 255, and whether it is opaque. The top row is the first."""
    from PIL import Image, UnidentifiedImageError  # a policy holds its map, and needs no Pillow

    data = io.BytesIO(_contents(path, limits.MAP_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(data, formats=_FORMATS)
        check_size(*image.size)
        if image.mode.startswith("I"):  # 16 bits, which `convert` would clip
            deep = np.asarray(image).astype(np.int32)
            return (deep + 128) // 257, deep != image.info.get("transparency", -1)
        pixels = np.asarray(image.convert("RGBA").convert("LA"))
        return pixels[..., 0], pixels[..., 1] == 255
    except Refusal as refusal:
        cause = str(refusal)
    except UnidentifiedImageError:
        cause = "is no PGM, PNG or BMP image"
    except Image.DecompressionBombError:
        cause = f"has more cells than the limit of {limits.MAP_CELLS:,}"
    except (OSError, ValueError, SyntaxError) as error:
        cause = f"is damaged: {error}"
    raise Refusal(f"{path}: {cause}")


def _contents(path: Path, limit: int) -> bytes:
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe would never open
        raise Refusal(f"{path}: is a folder or a device; name a file")
    try:
        return read_bytes(path, limit)
    except SgsaError as error:
        raise Refusal(str(error)) from None
