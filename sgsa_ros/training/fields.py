"""Vectors over many points, held as lists with one field for each component.

A field is an array that broadcasts over the points, or a float if it is the same everywhere. Most
dynamics are made of zeros and ones, and these functions skip the work on them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

Field = Any  # an array or a float


def dot(fields: Sequence[Field], arrays: Sequence[np.ndarray]) -> Field:
    """Σ field·array."""
    terms = [a if _is(f, 1.0) else f * a for f, a in zip(fields, arrays) if not _is(f, 0.0)]
    return sum(terms[1:], terms[0]) if terms else 0.0


def subtract_along(
    vector: Sequence[np.ndarray], direction: Sequence[Field], length: np.ndarray
) -> None:
    """vector −= length·direction, in place."""
    for component, entry in zip(vector, direction):
        if not _is(entry, 0.0):
            component -= entry * length


def take(field: Field, points: np.ndarray) -> Field:
    """A flat field at the points with these indices."""
    return field if isinstance(field, float) else field[points]


def finite(field: Field, dtype: type) -> Field:
    """The field in the given precision, with zero wherever it is undefined."""
    field = np.nan_to_num(field, nan=0.0, posinf=0.0, neginf=0.0)
    return field.astype(dtype) if field.ndim else float(field)


def _is(field: Field, value: float) -> bool:
    return isinstance(field, float) and field == value
