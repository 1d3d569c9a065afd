"""The equilibrium that a goal means, when it leaves states out or gives them rounded.

A policy file holds the problem's text, so every later load solves this again. Hence Newton's
method to the last digits, on exact derivatives and from fixed starts, towards a point that is
defined by the file alone.
"""

import numpy as np

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.derivatives import jacobian

ROUNDING = 1e-3  # of the domain's width: how far a written value may be from the one meant
# Of Newton's method. Saved policies rest on the equilibrium that these find.
_STARTS, _STEPS = 8, 60
_RANK = 1e-9  # the least singular value that counts, among rows and columns of about unit length


def trim(
    equations: ControlAffineSystem, domain: np.ndarray, goal: np.ndarray, given: np.ndarray
) -> np.ndarray | None:
    """The equilibrium that moves the `given` states of `goal` least, and then the others.

    None unless it lies in the domain, with each given state within `ROUNDING`.
    """
    search, widths = Search(equations, domain), domain[:, 1] - domain[:, 0]
    outside = (goal < domain[:, 0]) | (goal > domain[:, 1])
    anchor = np.where(outside, domain.mean(axis=1), goal)
    starts = [anchor, *([] if given.all() else equations.probes.T[:_STARTS])]
    found = (search.run(anchor, np.where(given, goal, start), given) for start in starts)
    x = next((x for x in found if x is not None), None)
    if x is not None and outside.any():
        other = search.run(np.where(outside, anchor + widths / 10, anchor), x, given)
        for i in np.flatnonzero(outside):
            if other is None or abs(other[i] - x[i]) > 1e-6 * widths[i]:
                raise ProblemFileError(
                    "goal", left_out(equations.states[i], "the dynamics do not fix it")
                )
    return x


def left_out(name: str, reason: str) -> str:
    return f"leaves out {name}, whose default of 0 is outside the domain, and {reason}; give it"


class Search:
    """Newton's method on f + g u = 0, for the solution that is nearest to an anchor."""

    def __init__(self, e: ControlAffineSystem, domain: np.ndarray) -> None:
        self.n, self.m, self.domain = len(e.x), len(e.u), domain
        self.widths = domain[:, 1] - domain[:, 0]
        slopes = jacobian(e.flow, e.x + e.u, "dynamics")
        self.flow, self.slopes = Formula([e.x, e.u], e.flow), Formula([e.x, e.u], slopes)

    def run(self, anchor: np.ndarray, x: np.ndarray, given: np.ndarray) -> np.ndarray | None:
        """From x, or None if it does not converge with the `given` states within `ROUNDING`.

        With d the offset from the anchor in widths of the domain, and A and B the derivatives of x'
        by d and by u, each step solves  A d₊ + B Δu = A d − x'  for the next offset d₊. Its rows
        and B's columns are first scaled to unit length. A step is at most a quarter of the domain.
        """
        u, reach = np.zeros(self.m), np.where(given, 2 * ROUNDING, np.inf) * self.widths
        low = np.maximum(anchor - reach, self.domain[:, 0])
        high = np.minimum(anchor + reach, self.domain[:, 1])
        for count in range(_STEPS):
            rates, slopes = self.flow(x, u), self.slopes(x, u).reshape(self.n, -1)
            if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
                return None
            A, B = slopes[:, : self.n] * self.widths, slopes[:, self.n :]
            rows = np.linalg.norm(A, axis=1)
            rows = np.where(rows > 0, rows, np.linalg.norm(B, axis=1).clip(1e-150))[:, None]
            columns = np.linalg.norm(B / rows, axis=0).clip(1e-150)
            offset = (x - anchor) / self.widths
            wanted = (A @ offset - rates) / rows[:, 0]
            moves, push = self._allot(A / rows, B / rows / columns, wanted, given)
            step, u = moves - offset, u + push / columns
            size = np.abs(step).max()
            x = np.clip(x + step * self.widths * 0.25 / max(size, 0.25), low, high)
            if count and size < 1e-13:
                held = np.abs(rates) <= 1e-10 * (rows[:, 0] + np.abs(B) @ np.abs(u))
                if held.all() and (np.abs(moves[given]) <= ROUNDING).all():
                    return np.where(np.abs(moves) < 1e-13, anchor, x)
        return None

    def _allot(
        self, A: np.ndarray, B: np.ndarray, wanted: np.ndarray, given: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A dx + B du = wanted, by lexicographic least squares.

        The given states move only for what the other states and the inputs cannot do. Then the
        other states move for what the inputs cannot do, and the inputs do the rest.
        """
        groups, moves = [A[:, given], A[:, ~given], B], []
        for k, group in enumerate(groups):
            later = np.hstack([np.zeros((self.n, 0)), *groups[k + 1 :]])
            beyond = np.eye(self.n) - later @ _inverse(later)  # projects off what those can do
            moves.append(_inverse(beyond @ group) @ beyond @ wanted)
            wanted = wanted - group @ moves[-1]
        dx = np.empty(self.n)
        dx[given], dx[~given], du = moves
        return dx, du


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """The pseudo-inverse, with an absolute cut: a projection may leave nothing but rounding."""
    if not matrix.size:
        return matrix.T
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _RANK
    return Vt[kept].T / values[kept] @ U[:, kept].T


def cost_offset(
    equations: ControlAffineSystem, point: np.ndarray, widths: np.ndarray
) -> np.ndarray | None:
    """From the cost's own minimum to `point` = (x, u), if rounding can account for that.

    Newton's method finds that minimum, and the Hessian H there. With δ = `ROUNDING`·widths, the
    offset d is accepted if each state has |dᵢ| ≤ δᵢ, and if dᵀH d ≤ Σ Hᵢᵢ δᵢ².
    """
    both, n = equations.x + equations.u, len(widths)
    gradient = list(jacobian([equations.cost], both, "cost"))
    formula, z = Formula([both], [*gradient, *jacobian(gradient, both, "cost")]), point
    for _ in range(8):
        values = formula(z).reshape(-1, len(both))
        if not np.isfinite(values).all():
            return None
        slope, hessian = values[0], values[1:]
        diagonal = np.abs(np.diag(hessian))
        units = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        z = z - units * (_inverse(hessian * np.outer(units, units)) @ (slope * units))
    offset, most = point - z, ROUNDING * widths
    cheap = offset @ hessian @ offset <= diagonal[:n] @ most**2
    return offset if cheap and (np.abs(offset[:n]) <= most).all() else None
