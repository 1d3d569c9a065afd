"""The monotone sweep: semi-Lagrangian policy iteration on the centres of the B-splines.

    V(x) ← min over u of  dt·(L + penalty) + exp(−ρ dt)·V(x after dt under u)

V is read between the nodes multilinearly, so each value is a mean of others plus a cost, and
cannot overshoot where V jumps or bends sharply. It needs no LQR and no first guess.
"""
