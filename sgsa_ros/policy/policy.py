"""The public face of a trained controller."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np
from numpy import asarray, empty
from numpy.typing import ArrayLike

from sgsa_ros.errors import InfeasibleWarning, SgsaError
from sgsa_ros.files import PathLike
from sgsa_ros.policy import storage
from sgsa_ros.policy.codegen.status import INFEASIBLE, INVALID
from sgsa_ros.policy.codegen.targets import python_laws
from sgsa_ros.policy.ieee import BAD_INPUT, in_ieee_arithmetic
from sgsa_ros.policy.step import Step
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import Problem
from sgsa_ros.problem.parameters.definition import Values, values_of

_FLOAT = np.dtype(float)


class Policy:
    """A trained controller for n states and m inputs, from `train` or `load_policy`.

        u(x) = argmin  ∇V·(f + g u) + L(x, u)

    subject to each barrier's condition  a(x)·u + b(x) ≥ 0  and the input limits. States and inputs
    are in the problem's order. A policy keeps no state between calls.

    Each method takes the problem's `parameters` as a dict by name, in which what is left out has
    its default, or as a sequence of them all in the file's order.

    Attributes
    ----------
    problem : Problem
        What it was trained for.
    record : dict
        The training record.

    Examples
    --------
    >>> import sgsa_ros
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("paper"), "min-norm")
    >>> policy([-1.0, 1.0]).round(2).tolist()
    [5.79, 9.29]
    >>> step = policy.filter([0.0, 0.0], [30.0, 0.0])  # too fast towards the obstacle
    >>> step.u.round(1).tolist(), step.active.tolist(), step.feasible
    ([23.1, -9.0], [True], True)
    """

    def __init__(self, value_function: ValueFunction, record: dict[str, Any]) -> None:
        self.value_function, self.problem = value_function, cast(Problem, value_function.problem)
        self.record = record
        self._m, self._k = len(self.problem.inputs), len(self.problem.barriers)
        self._command, self._step, self._filter = python_laws(value_function)
        self._at_goal = partial(_arrived, self.problem)
        self._has_parameters = bool(self.problem.parameters)

    @property
    def method(self) -> str:
        """The training method that gave V."""
        return self.record["method"]

    def __call__(self, x: ArrayLike, parameters: Values = None) -> np.ndarray:
        """The input, (m,), at the state x, (n,).

        Raises
        ------
        SgsaError
            If x is not n finite numbers, a parameter is unknown or not finite, or the problem's
            equations are undefined there.

        Warns
        -----
        InfeasibleWarning
            If no input meets every barrier. The one returned violates them least.
        """
        if self._has_parameters or parameters is not None:
            x = self._joined(x, parameters)
        # This is the fast path, so x is not checked first. The law raises or returns INVALID for a
        # bad one, and only then does `_refuse` find out what was wrong.
        law, u = self._command, empty(self._m)
        try:
            status = law(asarray(x, _FLOAT).tolist(), u)
        except BAD_INPUT:
            status = in_ieee_arithmetic(law, x, u)
        if status:
            if status == INVALID:
                self._refuse(x)
            if status & INFEASIBLE:
                message = "no input meets every barrier here; this one violates them least"
                warnings.warn(message, InfeasibleWarning, stacklevel=2)
        return u

    def step(self, x: ArrayLike, parameters: Values = None) -> Step:
        """The input at the state x, (n,), with h and the status.

        It raises as `policy(x)` does, but never warns: read `Step.feasible`.
        """
        if self._has_parameters or parameters is not None:
            x = self._joined(x, parameters)
        return self._run(self._step, x, [0.0] * self._m) or self._refuse(x)

    def filter(self, x: ArrayLike, u_nominal: ArrayLike, parameters: Values = None) -> Step:
        """The safe input nearest to another controller's.

            u = argmin  (u − u_nominal)ᵀ R(x) (u − u_nominal)

        subject to the same conditions and limits as the policy. R is the cost's Hessian in u.

        Parameters
        ----------
        x : (n,) array_like
        u_nominal : (m,) array_like
        parameters : dict or sequence, optional

        Raises
        ------
        SgsaError
            As `policy(x)` does, or if `u_nominal` is not m finite numbers of a plausible size.
        """
        u = _vector(u_nominal, self.problem.inputs, "nominal input").tolist()
        join = self._has_parameters or parameters is not None
        step = self._run(self._filter, self._joined(x, parameters) if join else x, u)
        if step is None:
            self.step(x, parameters)  # raises if the fault is the state's
            raise SgsaError(f"the nominal input {u} is over a million times this problem's inputs")
        return step

    def value(self, x: ArrayLike, parameters: Values = None) -> float:
        """V(x): the estimate of the cost from the state x, (n,), to the goal.

        It raises as `policy(x)` does.
        """
        return float(self._evaluate(self.value_function, x, parameters))

    def gradient(self, x: ArrayLike, parameters: Values = None) -> np.ndarray:
        """∇V(x) = ∇Φᵀc, (n,), at the state x, (n,). It raises as `policy(x)` does."""
        return self._evaluate(self.value_function.gradient, x, parameters)

    def save(self, path: PathLike) -> None:
        """Write the HDF5 policy file, atomically. Raises `SgsaError` if it cannot be written."""
        storage.write(
            path, self.problem, self.value_function, self.record, lambda x: self.step(x).u
        )

    def __repr__(self) -> str:
        return f"Policy(problem={self.problem.name!r}, method={self.method!r})"

    def _run(self, law: Callable[..., int], x: ArrayLike, u: list[float]) -> Step | None:
        """Run a law that has a report. None stands for `INVALID`."""
        h, active = [0.0] * self._k, [0] * self._k
        try:
            x = asarray(x, _FLOAT).tolist()  # a copy, which the caller cannot change later
            status = law(x, u, h, active)
        except BAD_INPUT:
            status = in_ieee_arithmetic(law, x, u, h, active)
        return None if status == INVALID else Step(u, h, active, status, x, self._at_goal)

    def _joined(self, x: ArrayLike, parameters: Values) -> list[float]:
        """The state and then the parameters, as the law takes them."""
        state = _vector(x, self.problem.states, "state").tolist()
        return state + values_of(self.problem.parameters, parameters)

    def _evaluate(self, function: Callable, x: ArrayLike, parameters: Values) -> np.ndarray:
        joined, n = self._joined(x, parameters), len(self.problem.states)
        with np.errstate(all="ignore"):
            if not np.isfinite(self.problem.goal_at(joined[n:])).all():
                self._refuse(joined)
            result = function(np.array([joined[:n]]), joined[n:])[0]
        return result if np.isfinite(result).all() else self._refuse(joined)

    def _refuse(self, x: ArrayLike) -> NoReturn:
        """Raise the error that says why there is no answer at x, which ends with any parameters."""
        n, names = len(self.problem.states), [p.name for p in self.problem.parameters]
        values = _vector(x, (*self.problem.states, *names), "state").tolist()
        place = "".join(f", {name} = {value!r}" for name, value in zip(names, values[n:]))
        raise SgsaError(f"the problem's equations are undefined or overflow at {values[:n]}{place}")


def _arrived(problem: Problem, joined: Any) -> bool:
    n = len(problem.states)
    return problem.arrived(joined[:n], joined[n:])


def _vector(values: ArrayLike, names: tuple[str, ...], what: str) -> np.ndarray:
    """`values` as one finite number for each name, or else an `SgsaError` about the `what`."""
    try:
        vector = asarray(values, _FLOAT)
    except BAD_INPUT:
        raise SgsaError(f"the {what} must be a list of numbers, not {values!r:.80}") from None
    if vector.shape != (len(names),):
        needed = f"length {len(names)} ({', '.join(names)})"
        raise SgsaError(f"the {what} must have {needed}, but its shape is {vector.shape}") from None
    if not np.isfinite(vector).all():
        i = int(np.isfinite(vector).argmin())
        raise SgsaError(f"the {what} is not finite: {names[i]} = {vector[i]}") from None
    return vector
