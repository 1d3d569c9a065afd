"""Semi-Lagrangian policy iteration, on the centres of the B-splines.

    V(x) ← min over u of  dt·(L + penalty) + exp(−ρ dt)·V(x after dt under u)

L is the running cost, ρ the discount, and u any input that meets the constraints. The penalty is
for states where no input does, and for leaving the domain. V is read between the nodes
multilinearly, so each value is a cost plus a mean of other values. It therefore cannot overshoot
where V jumps or bends sharply, and it needs no LQR and no first guess.
"""

from sgsa_ros.training.grid.semi_lagrangian.settings import Settings
from sgsa_ros.training.grid.semi_lagrangian.solver import SemiLagrangian

__all__ = ["SemiLagrangian", "Settings"]
