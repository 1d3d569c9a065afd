"""From a problem to its value function V. docs/solvers.md says which solver runs when, and why.

    train.py        the entry point, with checks.py before it and outcome.py after it
    schedule.py     every rule about which solver runs next, and when to stop
    session.py      runs one solver at a time, and hands its candidates to the selector
    selection.py    keeps the candidate that does best in closed loop
    solver.py       what a solver is, and how to add one

The solvers are in polynomial/, grid/, network/ and eikonal/. None imports another. What they share
is beside this file: hamiltonian.py, projection.py, riccati.py, tilt.py, from_rest.py and memory.py.
"""
