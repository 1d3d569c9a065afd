"""What training will need, estimated before it starts."""

import math
import os
from pathlib import Path

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem import TrainingProblem

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_LARGEST_GRID = 2**23  # coefficients: the law's table is 16 times that, in every node


def upwind_galerkin_bytes(problem: TrainingProblem, cells: float) -> float:
    """An upper bound: the Hamiltonian's fields in single precision, at 2ⁿ points a cell."""
    n, m = len(problem.states), len(problem.inputs)
    return 4 * cells * 2**n * (6 + n + n * m + m + _constraint_count(problem) * (m + 2))


def semi_lagrangian_bytes(problem: TrainingProblem, nodes: int, moves: int) -> float:
    """Each node's moves, its terms, and its row of the matrix."""
    n, m = len(problem.states), len(problem.inputs)
    return nodes * (
        (moves + 3) * (12 + 4 * n) + 40 * n + 4 * _constraint_count(problem) * (m + 2) + 8 * 2**n
    )


def sgsa_bytes(problem: TrainingProblem, degree: int, points: int) -> float:
    """The monomials and the Hamiltonian's fields at each quadrature point, with their copies."""
    n, m = len(problem.states), len(problem.inputs)
    fields = 6 * math.comb(n + degree, n) + 3 * (n + n * m + _constraint_count(problem) * (m + 2))
    return 8 * points * fields


def require(problem: TrainingProblem, size: float, key: str) -> None:
    """Raise `SgsaError`, naming the file's `key`, if `size` bytes are over half of the memory."""
    if size > _installed() / 2:
        raise SgsaError(
            f"{problem.name}: training would need about {size / 1e9:.3g} GB of memory, over half "
            f"of the {_installed() / 1e9:.3g} GB here; set a lower {key}"
        )


def require_grid(problem: TrainingProblem, cells: list[int]) -> None:
    """Raise `SgsaError` if upwind Galerkin, or the law, could not hold a spline on these cells."""
    require(problem, upwind_galerkin_bytes(problem, math.prod(cells)), "training.cells")
    if (size := math.prod(count + 3 for count in cells)) > _LARGEST_GRID:
        cause = f"needs {size:,} basis terms, past the limit of {_LARGEST_GRID:,}"
        raise SgsaError(f"{problem.name}: training.cells: {cause}")


def _constraint_count(problem: TrainingProblem) -> int:
    return len(problem.barrier_functions) + sum(map(math.isfinite, problem.input_limits.flat))


def _installed() -> int:
    """In bytes: the machine's memory, or the container's limit if that is less."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    texts = [
        Path(path).read_text().strip() for path in _CONTAINER_LIMITS if os.access(path, os.R_OK)
    ]
    return min(sizes + [int(text) for text in texts if text.isdigit()])
