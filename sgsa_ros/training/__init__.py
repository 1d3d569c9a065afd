"""NLQR, SGSA and the spline refinement."""
