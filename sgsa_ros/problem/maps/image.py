"""The pixels of a map's image."""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np

from sgsa_ros.problem.maps.grid import check_size
from sgsa_ros.problem.reading import limits
from sgsa_ros.problem.reading.document import Refusal

_FORMATS = ("PPM", "PNG", "BMP")  # Pillow counts PGM as PPM
# A binary PGM or PPM begins with its width, its height and its largest value, and then exactly one
# byte of white space. The groups are the format's digit and the largest value.
_BINARY_HEADER = re.compile(rb"P([56])(?:(?:\s|#[^\r\n]*[\r\n])+(\d+)){3}\s")


class Pixels(NamedTuple):
    """Arrays of the shape (height, width), with the top row first. Shades run from 0 to 255.

    Nav2 has two ways to turn a colour into a shade. They agree on every grey.
    """

    luma: np.ndarray  # 0.299 R + 0.587 G + 0.114 B, as in Jazzy
    mean: np.ndarray  # (R + G + B) / 3, as in Humble
    opaque: np.ndarray


def read_pixels(data: bytes) -> Pixels:
    """Decode a PGM, PNG or BMP file, or raise a `Refusal` that has no key."""
    from PIL import Image, UnidentifiedImageError  # a policy holds its map, and needs no Pillow

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
        check_size(*image.size)
        _check_header(data, image.width * image.height)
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
    raise Refusal(cause)


def _check_header(data: bytes, pixels: int) -> None:
    """Refuse a binary header that runs on, since its last bytes would be taken for pixels.

    That moves every wall sideways. We cannot just skip those bytes: map_server does not, so the
    localiser's map would differ from ours.
    """
    if not (header := _BINARY_HEADER.match(data)):
        return
    channels, depth = (1 if header[1] == b"5" else 3), (1 if int(header[2]) < 256 else 2)
    surplus = len(data) - header.end() - pixels * channels * depth
    first = data[header.end() : header.end() + 1]
    if surplus > 0 and (first.isspace() or first == b"#"):
        crlf = header[0].endswith(b"\r") and first == b"\n"
        ending = "a Windows line ending (CRLF)" if crlf else "extra white space or a comment"
        raise Refusal(
            f"its header ends in {ending}, which would be read as pixels and shift every wall; "
            "save the image again, and copy it as a binary file"
        )
