"""The pixels of a map's image."""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np

from sgsa_ros.problem.maps.grid import check_size
from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError

_FORMATS = ("PPM", "PNG", "BMP")  # Pillow counts PGM as PPM
_COMMENT = rb"#[^\r\n]*[\r\n]"
# A PGM or PPM file begins with its format's digit, its width, its height and its largest value,
# and then exactly one byte of white space.
_NETPBM_HEADER = re.compile(rb"P([2356])" + 3 * (rb"(?:\s|" + _COMMENT + rb")+(\d{1,9})") + rb"\s")


class Pixels(NamedTuple):
    """Arrays of the shape (height, width), with the top row first. Shades run from 0 to 255.

    Nav2 has two ways to turn a colour into a shade. They agree on every grey.
    """

    luma: np.ndarray  # 0.299 R + 0.587 G + 0.114 B, as in Jazzy
    mean: np.ndarray  # (R + G + B) / 3, as in Humble
    opaque: np.ndarray


def read_pixels(data: bytes) -> Pixels:
    """Decode a PGM, PNG or BMP file, or raise a `ProblemFileError` that has no key."""
    from PIL import Image, UnidentifiedImageError  # a policy holds its map, and needs no Pillow

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(_standard_netpbm(data)), formats=_FORMATS)
        check_size(*image.size)
        if image.mode.startswith("I"):  # 16 bits, which `convert` would clip
            deep = np.asarray(image).astype(np.int32)
            shades = (deep + 128) // 257
            return Pixels(shades, shades, deep != image.info.get("transparency", -1))
        coloured = image.convert("RGBA")
        channels = np.asarray(coloured)
        mean = (channels[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3
        return Pixels(np.asarray(coloured.convert("L")), mean, channels[..., 3] == 255)
    except UnidentifiedImageError:
        cause = "is no PGM, PNG or BMP image"
    except Image.DecompressionBombError:
        cause = f"has more cells than the limit of {limits.MAP_CELLS:,}"
    except (OSError, ValueError, SyntaxError) as error:
        cause = f"is damaged: {error}"
    raise ProblemFileError(cause)


def _standard_netpbm(data: bytes) -> bytes:
    """A PGM or PPM file as binary samples from 0 to 255. Any other file is left as it is.

    Pillow 9.0, which Humble has, reads no samples in plain text, and does not scale binary ones.
    """
    if not (header := _NETPBM_HEADER.match(data)):
        return data
    kind, width, height, largest = map(int, header.groups())
    plain, grey, body = kind in (2, 3), kind in (2, 5), data[header.end() :]
    count, sample = width * height * (1 if grey else 3), np.dtype("u1" if largest < 256 else ">u2")
    if not plain:
        _check_header(header[0], body[:1], len(body) - count * sample.itemsize)
        if largest == 255:
            return data
    check_size(width, height)
    if plain:
        body = re.sub(_COMMENT, b" ", body + b"\n")
        if re.search(rb"[^\d\s]", body):
            raise ValueError("a pixel is no whole number")
        values = np.fromstring(body, np.float32, sep=" ")[:count]
    else:
        values = np.frombuffer(body, sample, count).astype(np.float32)
    if len(values) < count or not 0 <= values.min(initial=0) <= values.max(initial=1) <= largest:
        raise ValueError(f"it needs {count:,} values from 0 to {largest}")
    shades = np.rint(values * (255 / largest)).astype(np.uint8)
    return b"P%d %d %d 255\n" % (5 if grey else 6, width, height) + shades.tobytes()


def _check_header(header: bytes, following: bytes, surplus: int) -> None:
    """Refuse a binary file's header that runs on, since its last bytes would be taken for pixels.

    `following` is the next byte, and the file has `surplus` bytes more than its pixels need.
    We cannot just skip them: map_server does not, so the localiser's map would differ from ours.
    """
    if surplus > 0 and (following.isspace() or following == b"#"):
        crlf = header.endswith(b"\r") and following == b"\n"
        ending = "a Windows line ending (CRLF)" if crlf else "extra white space or a comment"
        raise ProblemFileError(
            f"its header ends in {ending}, which would be read as pixels and shift every wall; "
            "save the image again, and copy it as a binary file"
        )
