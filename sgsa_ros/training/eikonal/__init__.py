"""The solver for a map: the HJB equation, split into travel over the plane and turning.

    |∇D| = s(x, y),        min over u of  L − s·v cos ψ + W′(ψ)·ω = 0

D is the cost of travel from a position, and s the least cost of a metre there. W is the cost of
turning, ψ the angle between the heading and the way down D, L the running cost, v the speed and ω
the rate of turn. V = D + W is exact wherever the way is straight and clear of the barriers.
"""

from sgsa_ros.training.eikonal.settings import Settings
from sgsa_ros.training.eikonal.solver import NAME, EikonalSolver, solve, takes

__all__ = ["NAME", "EikonalSolver", "Settings", "solve", "takes"]
