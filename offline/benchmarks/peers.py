"""The safety filters that users run today, each as a function from a NumPy state to a NumPy input.

Both filters guard the same nominal controller as `min-norm`, in the same metric R.
"""

import os
from collections.abc import Callable

import numpy as np

from sgsa_ros.policy.algebra import Algebra
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.problem import Problem
from sgsa_ros.problem.symbolic.codegen import Formula
from sgsa_ros.training.hamiltonian import Hamiltonian
from sgsa_ros.training.polynomial.nlqr import min_norm

Controller = Callable[[np.ndarray], np.ndarray]

# What cbfpy's README advises for a CPU. JAX reads these when it is first imported.
_JAX = {
    "JAX_ENABLE_X64": "1",
    "JAX_PLATFORMS": "cpu",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}


def filters(problem: Problem) -> dict[str, Controller]:
    base = min_norm(problem).value_function.bases[0]
    return {
        "DAQP filter": daqp_filter(problem, base),
        "cbfpy, elastiqp": cbfpy_filter(problem, base, "elastiqp"),
        "cbfpy, qpax": cbfpy_filter(problem, base, "qpax"),
    }


def cbfpy_filter(problem: Problem, base: Polynomial, backend: str) -> Controller:
    """One jitted call that holds the nominal controller too. Linear gains, degrees 1 and 2."""
    os.environ.update(_JAX)
    import cbfpy
    import jax
    import jax.numpy as jnp

    e, n, m = problem.equations, len(problem.states), len(problem.inputs)
    first, second = (
        [b for b in problem.barrier_functions if b.degree == degree] for degree in (1, 2)
    )

    def traced(entries: list, *shape: int) -> Callable:
        function = Formula([e.x], entries).using(jnp)
        return lambda self, z, *_: jnp.array(function(z), float).reshape(shape)

    class Config(cbfpy.CBFConfig):
        f, g, P = traced(list(e.f), n), traced(list(e.g), n, m), traced(list(e.R), m, m)
        h_1, h_2 = (traced([b.psi[0] for b in group], len(group)) for group in (first, second))

        def q(self, z: jax.Array, nominal: jax.Array) -> jax.Array:
            return -self.P(z) @ nominal

        def alpha(self, h: jax.Array) -> jax.Array:
            return jnp.array([b.gains[-1] for b in first + second]) * h

        def alpha_2(self, h: jax.Array) -> jax.Array:
            return jnp.array([b.gains[0] for b in second]) * h

    limits = problem.input_limits.T if np.isfinite(problem.input_limits).all() else (None, None)
    cbf = cbfpy.CBF.from_config(Config(n, m, *limits, solver_tol=1e-6, backend=backend))
    minimiser = Hamiltonian(problem, base).minimiser.using(jnp)

    @jax.jit
    def law(z: jax.Array) -> jax.Array:
        p = [base.evaluate(list(z - problem.goal), axis) for axis in range(n)]
        return cbf.safety_filter(z, jnp.array(minimiser(z, p)))

    return lambda x: np.asarray(law(x))


def daqp_filter(problem: Problem, base: Polynomial) -> Controller:
    """The constraints come from our own generated scalar code, which is quicker than NumPy's."""
    import daqp

    algebra, m, k = Algebra(problem), len(problem.inputs), len(problem.barrier_functions)
    e, linear = problem.equations, algebra.g.T * algebra.p + algebra.s
    rows = [a for barrier in problem.barrier_functions for a in barrier.a]
    bounds = [
        *np.maximum(problem.input_limits[:, 0], -1e30),
        *(-b.b for b in problem.barrier_functions),
    ]
    data = Formula([e.x, list(algebra.p)], [*e.R, *linear, *rows, *bounds], algebra.program).scalar
    errors = [f"(x[{i}] - {goal!r})" for i, goal in enumerate(problem.goal.tolist())]
    gradient = eval(f"lambda x: [{', '.join(base.horner(errors, i) for i in range(len(e.x)))}]")
    upper = np.r_[np.minimum(problem.input_limits[:, 1], 1e30), np.full(k, 1e30)]
    buffer, sense = np.zeros(m * m + m + k * m + m + k), np.zeros(m + k, np.intc)
    H, f, A, lower = np.split(buffer, np.cumsum([m * m, m, k * m]))
    H, A = H.reshape(m, m), A.reshape(k, m)

    def law(x: np.ndarray) -> np.ndarray:
        state = x.tolist()
        buffer[:] = data(state, gradient(state))
        return daqp.solve(H, f, A, upper, lower, sense)[0]

    return law
