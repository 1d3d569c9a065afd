"""V = V₀ + W, with W marched on ever finer grids, each laid out from the one before."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.spline import Spline
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem
from sgsa_ros.training import grid
from sgsa_ros.training.march import March
from sgsa_ros.training.nlqr import truncated
from sgsa_ros.training.quadrature import Terms
from sgsa_ros.training.traffic import Traffic

# Per number of states: the mean number of cells an axis on each grid.
LADDERS = {
    1: (16, 64, 128),
    2: (16, 32, 64, 100),
    3: (8, 14, 24, 38),
    4: (5, 8, 11, 15),
    5: (4, 6, 8.5),
    6: (3, 4.2, 5.4),
}
_EVEN = 4  # with more states than this, cells are too few to serve the whole box alike
_SPARE = 2  # times the cells of the last grid, on one more for when runs still stall
_WORK = 6e7  # point updates on one grid, at most, for each state
_STRIDE = 20  # steps between two looks at the change
_SETTLED = 2e-4  # the mean change of W over a stride, as a share of the mean V
_PATIENCE = 25  # steps, at most, for each cell along each axis
_PERSISTENCE = 20  # while runs stall: a trap is a small part of the mean, and fills slowly

Report = Callable[[str, float], None]


def refine(
    terms: Terms, traffic: Traffic, report: Report, stalls: Callable[[], bool]
) -> Iterator[ValueFunction]:
    """One candidate per grid.

    `report` hears of the relative change after each stride. `stalls` says whether any run of the
    last candidate did.
    """
    problem, base = terms.problem, terms.base
    n, density = len(problem.states), grid.Density(problem.domain)
    errors = problem.scatter(256) - problem.goal
    size = float(np.einsum("ki,ij,kj", errors, problem.regulator.P, errors)) / len(errors) / 2
    spline = None
    spare = [] if n > _EVEN or problem.training.cells else [LADDERS[n][-1] * _SPARE ** (1 / n)]
    for level in [*LADDERS[n], *spare]:
        cells = density.share(level**n)
        if given := problem.training.cells:
            scaled = (math.ceil(count * level / LADDERS[n][-1]) for count in given)
            cells = [
                min(count, max(fewer, grid.LEAST_CELLS)) for count, fewer in zip(given, scaled)
            ]
        if n > _EVEN:
            density = density.drawn_to(traffic.states, traffic.weights)
        axes = density.axes(cells)
        zero = Spline(tuple(axes), np.zeros([count + 3 for count in cells]))
        march = March(terms, grid.refit(spline, axes) if spline else zero)
        spline = _settle(march, size, report, _PERSISTENCE if stalls() else 1)
        if spline is None:
            return
        yield _folded(problem, base, march) if n <= 2 else ValueFunction(problem, base, spline)
        density = grid.Density.of(spline, march.mass)
        del march  # before the next, larger one is built


def _settle(march: March, size: float, report: Report, persistence: int) -> Spline | None:
    """March until W stops changing or the work is spent. None if it blows up."""
    cells = [axis.cells for axis in march.axes]
    affordable = _WORK * len(cells) / math.prod(2 * count for count in cells)
    steps = min(persistence * _PATIENCE * sum(cells), affordable)
    spline, weights = march.spline, march.mass / march.mass.sum()
    for _ in range(max(3, round(steps / _STRIDE))):
        march.advance(_STRIDE)
        before, spline = spline, march.spline
        change = float((np.abs(spline.coefficients - before.coefficients) * weights).sum()) / size
        if not change < 1e6:
            return None
        report("×".join(map(str, cells)) + " cells", change)
        if change < _SETTLED / persistence:
            break
    return spline


def _folded(problem: Problem, base: Polynomial, march: March) -> ValueFunction:
    """With V₀'s higher terms moved into W, which a fine grid can carry. The law is then faster."""
    higher = base.exponents.sum(axis=1) > 2
    spline = march.spline.plus(problem, Polynomial(base.exponents, base.coefficients * higher))
    march.pin(spline.coefficients)
    return ValueFunction(problem, truncated(base, 2), spline)
