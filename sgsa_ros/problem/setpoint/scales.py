"""Typical inputs, rates and times where there is no LQR to give them.

Each is a median over the domain, and follows any change in the units of a state, an input, the
cost or time.
"""

import numpy as np

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.setpoint.survey import Survey
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.problem.symbolic.derivatives import jacobian


class Scales:
    """An input is typical if it costs as much as the state:  ½ Rⱼⱼ uⱼ² = the median state cost.

    Attributes
    ----------
    effort : (m,) array
        That uⱼ, plus the size of the cheapest input, and no more than the input's limit.
    effort_norm : float
        √(uᵀR u) of the same, before the limits.
    speeds : (n,) array
        A typical |x'| under such inputs.
    """

    def __init__(
        self, survey: Survey, widths: np.ndarray, input_limits: np.ndarray, discount: float
    ) -> None:
        self.survey, self.widths, self.discount = survey, widths, discount
        self.limits = input_limits
        weights = np.median(np.diagonal(survey.R, axis1=1, axis2=2), axis=0)
        charged = survey.least_cost[survey.charged]
        level, largest = np.median(charged) if len(charged) else 0, np.abs(input_limits).max(axis=1)
        wanted = np.sqrt(2 * level / weights) + np.median(np.abs(survey.cheapest), axis=0)
        if not level:  # only inputs are charged: take what crosses the domain within 1/ρ
            gains = (np.abs(survey.g).mean(axis=0) / widths[:, None]).max(axis=0)
            crossing = discount / np.where(gains > 0, gains, discount)
            wanted = np.where(np.isfinite(largest), largest, wanted + crossing)
        self.effort = np.minimum(wanted, largest)
        self.effort_norm = float(np.sqrt(weights @ wanted**2))
        speeds = np.abs(survey.f) + np.abs(survey.g) @ self.effort
        middle = np.median(speeds, axis=0)
        self.speeds = np.where(middle > 0, middle, speeds.mean(axis=0))

    def fastest(self, equations: ControlAffineSystem, lengths: np.ndarray) -> float:
        """In 1/s: of each state across its length, of the discount, and of the local LQR."""
        return float(max(*self.speeds / lengths, self.discount, self._poles(equations)))

    def time_constant(self, tolerance: np.ndarray) -> float:
        """The time to come half-way across the domain to a goal set; without one, 1/ρ."""
        times = (self.widths / 2 / self.speeds)[np.isfinite(tolerance) & (self.speeds > 0)]
        return float(times.max()) if len(times) else 1 / self.discount

    def restoring(self, duration: float) -> np.ndarray:
        """A bowl whose rim, half a width out, is the cost of a typical input for `duration`."""
        return np.diag(self.effort_norm**2 * duration / (self.widths / 2) ** 2)

    def _poles(self, e: ControlAffineSystem) -> float:
        """The eigenvalues of the Hamiltonian matrix are an LQR's poles, and exist without one."""
        survey, n = self.survey, len(e.x)
        slopes = list(jacobian([e.cost], e.x, "cost"))
        entries = [*jacobian(e.flow, e.x, "dynamics"), *jacobian(slopes, e.x, "cost")]
        u = np.clip(survey.cheapest, *self.limits.T)
        values = Formula([e.x, e.u], entries)(survey.x.T, u.T).T.reshape(-1, 2, n, n)
        A, Q = values[:, 0], values[:, 1]
        G = survey.g @ np.linalg.solve(survey.R, survey.g.transpose(0, 2, 1))
        H = np.block([[A, -G], [-Q, -A.transpose(0, 2, 1)]])
        H = H[np.isfinite(H).all(axis=(1, 2))]
        return float(np.median(np.abs(np.linalg.eigvals(H)).max(axis=1))) if len(H) else 0.0
