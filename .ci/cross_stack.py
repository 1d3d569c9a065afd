"""`write FOLDER` under one set of library versions, then `check FOLDER` under another."""

import sys
from pathlib import Path

import numpy as np

import sgsa_ros

CASES = {"paper": "sgsa", "pocket": "refined", "arm": "min-norm", "point_mass": "refined"}
CASES |= {"room": "refined", "gusty_cart": "min-norm"}


def commands(policy: sgsa_ros.Policy) -> np.ndarray:
    """At the same states on any stack, in the domain and beyond it."""
    problem = policy.problem
    offsets = np.random.RandomState(0).uniform(-0.2, 1.2, (2000, len(problem.states)))
    return np.array(
        [policy.step(x).u for x in problem.domain[:, 0] + offsets * problem.space.widths]
    )


def main(action: str, folder: str) -> None:
    for name, method in CASES.items():
        path = Path(folder) / f"{name}.h5"
        if action == "write":
            policy = sgsa_ros.train(sgsa_ros.load_problem(name), method)
            policy.save(path)
            np.savetxt(path.with_suffix(".txt"), commands(policy))
        else:
            ours, theirs = (
                commands(sgsa_ros.load_policy(path)),
                np.loadtxt(path.with_suffix(".txt"), ndmin=2),
            )
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)
            print(f"{name}: NumPy {np.__version__} differs by {np.abs(ours - theirs).max():.1e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
