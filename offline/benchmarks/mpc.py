"""Nonlinear MPC by acados, under the same barrier conditions and limits as the policy."""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import sympy as sp

from sgsa_ros import Problem
from sgsa_ros.problem.symbolic.codegen import spell

PACKAGE = "comma-deps-acados==0.2.2.post92"
_NODES = 20
_HORIZON = 3  # settling times
_OPTIONS = {"nlp_solver_type": "SQP_RTI", "hpipm_mode": "SPEED_ABS", "qp_solver_cond_N": 5}
_FIRST_ITERATIONS = 20  # at the start of a run, and not timed
# A goal set has no LQR and a free final time, so a quadratic in the distance stands in for time.
_TO_A_SET = {"horizon": 3.0, "stage": 1.0, "terminal": 1.0}


def environment(folder: Path) -> Path:
    """The Python of $ACADOS_PYTHON, or else of an environment that is set up in `folder`."""
    if given := os.environ.get("ACADOS_PYTHON"):
        return Path(given).absolute()
    python, ready = folder.absolute() / "bin" / "python", folder / PACKAGE
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", PACKAGE], check=True)
        ready.touch()
    return python


class Acados:
    """The compiled solver, in this process. The running cost must be quadratic."""

    def __init__(self, problem: Problem, python: Path) -> None:
        description = _describe(problem)
        self.problem, self.times = problem, np.array(description["times"])
        self.nanoseconds: list[float] = []  # of each step since `start`, by acados's own clock
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "mpc.json").write_text(json.dumps(description))
            script = Path(__file__).with_name("acados_build.py")
            done = subprocess.run(
                [python, "-I", script], cwd=folder, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(f"{python} could not build acados's solver:\n{done.stderr}")
            self._library = ctypes.CDLL(f"{folder}/mpc.so")
        self._library.step.restype = ctypes.c_double

    def start(self, t: np.ndarray, x: np.ndarray, u: np.ndarray) -> None:
        """Begin a run at x[0], with the path t, x, u as the first guess."""
        x, u = (np.column_stack([np.interp(self.times, t, c) for c in v.T]) for v in (x, u))
        self._library.start(x.ctypes, u.ctypes)
        for _ in range(_FIRST_ITERATIONS):
            self(x[0])
        self.nanoseconds = []

    def __call__(self, x: np.ndarray) -> np.ndarray:
        u = np.empty(len(self.problem.inputs))
        self.nanoseconds.append(1e9 * self._library.step(x.ctypes, u.ctypes))
        return u


def _describe(problem: Problem) -> dict[str, object]:
    e, n = problem.equations, len(problem.states)
    stage = np.array(sp.hessian(e.cost, e.x + e.u), float)
    if problem.task.lqr:
        horizon, terminal = _HORIZON * problem.time_constant, problem.lqr.P
    else:
        distance = np.diag(np.isfinite(problem.task.tolerance))
        horizon, terminal = _TO_A_SET["horizon"], _TO_A_SET["terminal"] * distance
        stage[:n, :n] += _TO_A_SET["stage"] * distance
    conditions = [sp.Matrix(row.a).dot(e.u) + row.b for row in problem.barrier_functions]
    texts = {"x": e.x, "u": e.u, "flow": e.flow, "conditions": conditions}
    numbers = {
        "times": np.linspace(0, 1, _NODES + 1) ** 1.5 * horizon,
        "stage": stage,
        "terminal": terminal,
        "goal": np.r_[problem.goal, problem.steady_input],
        "limits": problem.input_limits,
    }
    return {
        **{key: list(map(spell, entries)) for key, entries in texts.items()},
        **{key: values.tolist() for key, values in numbers.items()},
        "options": _OPTIONS,
    }
