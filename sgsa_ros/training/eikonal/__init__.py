"""The solver for a map: the HJB equation, split into travel over the plane and turning.

    |∇D| = s(x, y),        min over u of  L − s·v cos ψ + W′(ψ)·ω = 0

s is the least cost of a metre, ψ the angle between the heading and the way down D, v the speed and
ω the rate of turn. V = D + W is exact wherever the way is straight and clear of the barriers.
"""

from sgsa_ros.training.eikonal.solver import NAME, Routes, find_route, takes

__all__ = ["NAME", "Routes", "find_route", "takes"]
