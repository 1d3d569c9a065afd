"""abs, min, max and sign, for where no derivative of them is needed.

SymPy's own differentiate to complex parts and Dirac deltas. These have the slope that holds on
either side of the corner, and the mean of the two on it.
"""

import sympy as sp


class NonSmooth(sp.Function):
    """A function with a corner or a jump."""


class Signum(NonSmooth):
    """−1, 0 or 1."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer((float(x) > 0) - (float(x) < 0)) if x.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Magnitude(NonSmooth):
    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return x * Signum(x) if x.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Signum(self.args[0])

    def _eval_power(self, exponent: sp.Expr) -> sp.Expr | None:
        return self.args[0] ** exponent if exponent.is_even else None


class Maximum(NonSmooth):
    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        return max(a, b, key=float) if a.is_number and b.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return (1 + Signum(self.args[argindex - 1] - self.args[2 - argindex])) / 2


def minimum(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return -Maximum(-a, -b)
