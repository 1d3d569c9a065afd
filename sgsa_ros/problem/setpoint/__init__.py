"""The equilibrium at the goal, its LQR, and the typical scales of a problem that has none."""
