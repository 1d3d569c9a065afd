"""The policy file: HDF5, behind a 512-byte user block that holds its version and its checksum.

The checksum covers every byte, and is tested before the HDF5 library sees any of them, because
that library can crash or hang on a damaged file, and a running controller may be the reader.
"""

import hashlib
import io
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import PathLike, read_bytes, write_bytes
from sgsa_ros.policy.bases import KINDS
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem, parse_problem

FORMAT_VERSION = 3  # the newest; a file gets the oldest that can hold it
_BLOCK = 512  # bytes: the smallest user block that HDF5 allows
_LARGEST = 2**29  # bytes of a file, or of an array in it: a cap on the memory that a bad file takes
_PROBES = 32  # states at which a file is checked; more would catch more, and make every load slower
_HEADER = re.compile(rb"sgsa_ros policy\nversion (\d{1,9})\n")

Law = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Contents:
    """What a file holds. Its probes are the `inputs`, (N, m), that it gave at `states`, (N, n)."""

    path: PathLike
    value_function: ValueFunction
    record: dict[str, Any]
    states: np.ndarray
    inputs: np.ndarray

    def check(self, law: Law) -> None:
        """Refuse the file unless `law` gives the saved inputs at the saved states."""
        # Another machine or SymPy rounds differently. An input near zero is therefore compared with
        # that input's largest value, or with the largest of any input if it is zero throughout.
        floor = 1e-8 * np.abs(self.inputs).max(axis=0) + 1e-12 * np.abs(self.inputs).max()
        for x, u in zip(self.states, self.inputs):
            if not np.allclose(law(x), u, rtol=1e-6, atol=floor):
                cause = f"at {x.tolist()} it gives {law(x).tolist()}, but {u.tolist()} was saved"
                raise SgsaError(
                    f"{self.path}: does not reproduce its own probes: {cause}; train it again"
                )


def write(
    path: PathLike, problem: Problem, value: ValueFunction, record: dict[str, Any], law: Law
) -> None:
    """Save atomically, with the answers of `law` as probes. Raises `SgsaError` on failure."""
    buffer = io.BytesIO()
    states = _probe_states(problem)
    datasets = {
        "problem/text": _text(problem.text),
        "problem/name": _text(problem.name),
        "problem/goal": problem.goal,
        "training": _text(json.dumps(record)),
        "probes/states": states,
        "probes/inputs": np.array([law(x) for x in states]),
    }
    datasets |= {f"problem/arrays/{name}": array for name, array in problem.arrays.items()}
    for basis in value.bases:
        datasets |= {f"{basis.group}/{name}": array for name, array in basis.arrays().items()}
    # Format 1 always has a polynomial.
    version = max(problem.format_needed, 1 if value.basis(Polynomial) else 2)
    with h5py.File(buffer, "w", userblock_size=_BLOCK) as file:
        file.attrs["format_version"] = version
        for name, data in datasets.items():
            file.create_dataset(name, data=data, track_times=False)
    write_bytes(path, seal(buffer.getvalue(), version))


def seal(data: bytes, version: int = 1) -> bytes:
    """`data` with its user block filled in."""
    digest = hashlib.sha256(data[_BLOCK:]).hexdigest()
    header = f"sgsa_ros policy\nversion {version}\nsha256 {digest}\n".encode()
    return header.ljust(_BLOCK, b"\0") + data[_BLOCK:]


def read(path: PathLike) -> Contents:
    """Raises `SgsaError` if the file is missing, foreign, too new or damaged."""
    data = read_bytes(path, _LARGEST)
    header = _HEADER.match(data)
    if not header:
        raise SgsaError(f"{path}: is not an sgsa_ros policy file; `sgsa train` writes one")
    version = int(header[1])
    if version > FORMAT_VERSION:
        cause = f"has format version {version}, newer than this release's {FORMAT_VERSION}"
        raise SgsaError(f"{path}: {cause}; upgrade sgsa_ros")
    if version < 1 or seal(data, version) != data:
        cause = "its checksum does not match what was saved"
        raise SgsaError(f"{path}: is damaged or was edited: {cause}; copy or train it again")
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return _contents(path, file, version)
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise SgsaError(f"{path}: is damaged: {error}") from None


def _contents(path: PathLike, file: h5py.File, version: int) -> Contents:
    name = file["problem/name"][()].decode()
    kept = file.get("problem/arrays", {})
    arrays = {key: _array(kept, key, *kept[key].shape) for key in kept}
    text = file["problem/text"][()].decode()
    problem = parse_problem(text, f"{path}: problem", name, arrays, trusts_samples=version < 3)
    n, m = len(problem.states), len(problem.inputs)
    kinds = [kind for kind in KINDS if kind.group in file]
    if not kinds:
        raise ValueError("it holds no basis")
    bases = [kind.read(problem.trained, partial(_array, file[kind.group])) for kind in kinds]
    record = json.loads(file["training"][()])
    if not isinstance(record["method"], str):
        raise ValueError("the training record names no method")
    states = _array(file, "probes/states", None, n)
    inputs = _array(file, "probes/inputs", len(states), m)
    return Contents(path, ValueFunction(problem, *bases), record, states, inputs)


def _array(group: h5py.Group, name: str, *shape: int | None) -> np.ndarray:
    """A finite array of this shape, where None stands for any length, or else a ValueError."""
    dataset = group[name]
    fits = len(shape) == dataset.ndim and all(k in (None, j) for k, j in zip(shape, dataset.shape))
    if not fits or not 0 < dataset.size <= _LARGEST // 8:
        raise ValueError(f"{dataset.name[1:]} has the wrong shape")
    values = np.asarray(dataset[()], float)
    if not np.isfinite(values).all():
        raise ValueError(f"{dataset.name[1:]} is not finite")
    return values


def _text(text: str) -> np.ndarray:
    """A fixed-length UTF-8 string, which h5py and MATLAB both read as text."""
    data = text.encode()
    return np.array(data, h5py.string_dtype("utf-8", len(data)))


def _probe_states(problem: Problem) -> np.ndarray:
    """Safe states only: deep in an obstacle the input is ill-conditioned, and so a poor check."""
    points = problem.equations.probes
    defined = np.isfinite(problem.model.rates(points, problem.steady_input)).all(axis=0)
    goal = [problem.goal] if problem.task.lqr else []  # without one, it may be anywhere
    safe = points.T[defined & problem.model.in_safe_set(points)]
    states = [*goal, *safe][:_PROBES]
    return np.array(states or [points[:, defined][:, 0]])  # a file needs at least one
