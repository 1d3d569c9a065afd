"""The key `saturation: tanh`: the paper's general input cost, with a tanh for its φ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from sgsa_ros.problem.dynamics import ControlAffineSystem
from sgsa_ros.problem.parameters.parametric_model import ParametricModel
from sgsa_ros.problem.parsing.document import ProblemFileError
from sgsa_ros.problem.symbolic.non_smooth import Magnitude

_TINY = 1e-30  # keeps 0·log 0 defined at a limit, in single precision too
_OFF_LIMIT = 1e-3  # of half an input's range: the least room between its steady value and a limit


@dataclass(frozen=True)
class TanhSaturation:
    """φ(ū) = centre + radius·tanh(offset + gain·ū): the input, where a quadratic cost gives ū.

    At the steady input, φ(ū) = ū and φ' = 1.
    """

    centre: float
    radius: float
    steady: float  # in radii from the centre

    @property
    def gain(self) -> float:
        return 1 / (self.radius * (1 - self.steady**2))

    @property
    def offset(self) -> float:
        return float(np.arctanh(self.steady)) - self.gain * (
            self.centre + self.radius * self.steady
        )

    def __call__(self, free: sp.Expr) -> sp.Expr:
        return self.centre + self.radius * sp.tanh(self.offset + self.gain * free)

    def surcharge(self, u: Any, log: Any = sp.log, size: Any = Magnitude) -> Any:
        """How far the input's cost lies above the quadratic one, for a weight R of 1."""
        t, t0 = (u - self.centre) / self.radius, self.steady
        sides = ((1 + s * t) * log(size(1 + s * t) / (1 + s * t0) + _TINY) for s in (-1, 1))
        return self.radius**2 * ((1 - t0**2) * sum(sides) - (t - t0) ** 2) / 2


def surcharge(curves: dict[int, TanhSaturation], u: Sequence[sp.Expr], R: sp.Matrix) -> sp.Expr:
    """What the curves, by input, add to the running cost."""
    return sp.Add(*(R[j, j] * curve.surcharge(u[j]) for j, curve in curves.items()))


def read_curves(
    text: Any,
    inputs: Sequence[str],
    limits: np.ndarray,
    steady: np.ndarray,
    equations: ControlAffineSystem,
    parametric: ParametricModel | None,
) -> dict[int, TanhSaturation]:
    """One for each input that has both of its limits."""
    if text != "tanh":
        raise ProblemFileError(
            "saturation", "must be tanh; leave it out for a quadratic cost within limits"
        )
    e, curves = parametric.equations if parametric else equations, {}
    if not e.seems_zero(e.R - sp.diag(*e.R.diagonal())):
        cause = "takes each input alone, but the cost has a product of two; charge them apart"
        raise ProblemFileError("saturation", cause)
    for j in np.flatnonzero(np.isfinite(limits).all(axis=1)).tolist():
        centre, radius = float(limits[j].mean()), float(limits[j, 1] - limits[j, 0]) / 2
        curves[j] = TanhSaturation(centre, radius, (float(steady[j]) - centre) / radius)
        if abs(curves[j].steady) > 1 - _OFF_LIMIT:
            cause = f"{inputs[j]} rests at {steady[j]:g}, on a limit, which a tanh never reaches"
            raise ProblemFileError("saturation", f"{cause}; widen its input_limits")
        if parametric and parametric.steady_input and parametric.steady_input[j].free_symbols:
            cause = f"is fitted to one steady input, but that of {inputs[j]} moves with a parameter"
            raise ProblemFileError("saturation", cause)
    if not curves:
        raise ProblemFileError("saturation", "needs an input with both of its input_limits")
    return curves
