"""Value functions that are polynomials: the power series, SGSA and the detuned LQR."""
