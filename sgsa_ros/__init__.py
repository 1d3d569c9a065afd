"""Optimal safe control for ROS 2: load a problem, train a policy, verify it, run it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sgsa_ros.errors import SgsaError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from sgsa_ros.evaluation.results import Run, Verification
    from sgsa_ros.policy import Policy, Step, load_policy
    from sgsa_ros.problem import Problem, load_problem
    from sgsa_ros.problem.parameters.definition import Values

__version__ = "0.2.0"
__all__ = [
    "Policy",
    "Problem",
    "SgsaError",
    "Step",
    "load_policy",
    "load_problem",
    "replan",
    "simulate",
    "train",
    "verify",
]

# These are imported at their first use. NumPy, SciPy and SymPy take a second to load, and a command
# can only answer Ctrl-C once this file has been run.
_HOMES = {
    "policy": ("Policy", "Step", "load_policy"),
    "problem": ("Problem", "load_problem"),
    "files": (),
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name == home or name in names:
                module = import_module(f"{__name__}.{home}")
                globals()[name] = module if name == home else getattr(module, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


def train(problem: Problem, method: str | None = None, progress: bool = False) -> Policy:
    """Solve the barrier-constrained HJB equation of `problem`.

        ρV = min over u of  L(x, u) + ∇V·(f + g u)

    subject to each barrier's condition and the input limits. ρ is the discount, or 0.

    Parameters
    ----------
    problem : Problem
    method : {"refined", "sgsa", "min-norm"}, optional
        The best of several solvers, judged in closed loop; the paper's algorithm; or a safety
        filter on the unconstrained optimum. By default the file's, or else "refined".
    progress : bool
        Show a bar on standard error.

    Raises
    ------
    SgsaError
        If the method cannot take this problem, or no usable policy comes of it.

    Warns
    -----
    TrainingWarning
        If some sampled starts do not arrive safely, V did not settle, or no state is guaranteed.

    Examples
    --------
    >>> import sgsa_ros
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("exact"), "sgsa")
    >>> policy.method, policy.value(policy.problem.goal)
    ('sgsa', 0.0)
    """
    # Imported here, so that the controller never loads the trainer.
    from sgsa_ros.training import train as training

    return training.train(problem, method, progress)


def replan(
    policy: Policy,
    goal: Mapping[str, float] | None = None,
    grid: tuple[ArrayLike, float, ArrayLike] | None = None,
) -> Policy:
    """A new policy for the same robot, with another goal or another map.

    A base on a map is solved without the trainer's trial runs. Any other problem is trained again.

    Parameters
    ----------
    policy : Policy
    goal : dict, optional
        By name, new values for states under `goal`, and new defaults for parameters.
    grid : (cells, resolution, (x, y, yaw)), optional
        It replaces every map of the problem. The cells, (height, width), are those of a
        nav_msgs/OccupancyGrid, and only 0 is free; so is −1 for a barrier with `unknown: free`.

    Raises
    ------
    SgsaError
        If the goal is off the map or too near a wall, a name or the grid is not valid, or the
        problem has a fault for which `train` would refuse it.

    Examples
    --------
    >>> import sgsa_ros
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("room"))
    >>> sgsa_ros.replan(policy, {"gx": 1.0, "gy": 5.0}).problem.goal[:2].tolist()
    [1.0, 5.0]
    """
    from sgsa_ros.training import replan

    return replan.replan(_problem_of(policy, "replan"), policy.method, goal, grid)


def simulate(
    policy: Policy,
    start: ArrayLike,
    *,
    rate: float | None = None,
    delay: float = 0.0,
    noise: float | Sequence[float] = 0.0,
    duration: float | None = None,
    parameters: Values = None,
    disturbance: str = "none",
) -> Run:
    """Run the problem's model,  x' = f(x) + g(x) u,  in closed loop with u = policy(x).

    Parameters
    ----------
    policy : Policy
    start : array_like, (n,)
    rate : float, optional
        Hold each command for 1/`rate` seconds. By default feedback is continuous; with a delay or
        noise, the rate is the controller's default.
    delay : float
        Seconds before a command acts. The steady input acts until the first does.
    noise : float or sequence of n floats
        The standard deviation of seeded Gaussian noise on the measured state.
    duration : float, optional
        Seconds to run for, unless the run diverges or enters a goal set. By default it runs until
        it arrives or fails to; a task with no end, for 12/discount.
    parameters : dict or sequence, optional
        Their values at the start, as for `Policy`. They move at their rates, and while one does,
        the run lasts at least 12 of the loop's time constants, or until it enters a goal set.
    disturbance : {"none", "worst", "random"}
        The problem's `disturbances` rest at the middle of their ranges, push towards the nearest
        barrier, or follow a seeded signal. With no `duration`, they stop once the run has come no
        nearer to the goal for 12 of the loop's time constants, so that it can arrive.

    Returns
    -------
    Run
        With `t` (T,), `x` (T, n), `u` (T, m), `h` (T, barriers), `parameters`,
        `disturbances`, `cost` and `outcome`.

    Raises
    ------
    SgsaError
        If an argument is not as above, or the problem's equations are undefined at `start`.

    Examples
    --------
    >>> import sgsa_ros
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("paper"), "min-norm")
    >>> run = sgsa_ros.simulate(policy, [1.0, -0.8])
    >>> run.outcome, bool(run.h.min() > 0)
    ('arrived', True)
    >>> float(sgsa_ros.simulate(policy, [1.0, -0.8], rate=200, delay=0.01, duration=2).t[-1])
    2.0
    """
    from sgsa_ros.evaluation import results
    from sgsa_ros.evaluation.simulation import loop

    closed = loop.Loop.checked(_problem_of(policy, "simulate"), rate, delay, noise)
    return results.Run.of(policy, start, closed, duration, parameters, disturbance)


def verify(
    policy: Policy,
    *,
    rate: float | None = None,
    delay: float = 0.0,
    noise: float | Sequence[float] = 0.0,
    parameters: Values = None,
    disturbance: str | None = None,
    optimum: bool = False,
    progress: bool = False,
) -> Verification:
    """Run `policy` from the file's starts, 128 sampled ones and the worst that a search finds.

    This is `sgsa verify`. It passes if every run keeps each h ≥ 0, with no spike in an input,
    arrives where the task has an end, and leaves no barrier still closing in. That samples the
    model. The result's `proof` is apart from it: its "status" is "proved", "refuted" or
    "undecided", and its "statement" says what holds for this loop, and under what assumptions.

    Parameters
    ----------
    policy : Policy
    rate, delay, noise
        As for `simulate`.
    parameters : dict or sequence, optional
        Their values at the start of every run. One that is left out is drawn from its `range` for
        each sampled start, and otherwise has its default.
    disturbance : {"none", "worst", "random"}, optional
        Each start is run with none, and again with this kind, as for `simulate`. By default a
        problem with `disturbances` gets both kinds.
    optimum : bool
        Add the best open-loop cost from each of the file's starts. This needs CasADi.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Verification
        Its attributes are the keys of `sgsa verify --json`, and `as_dict()` gives them all. It is
        true if it `passed`, and prints as the verdict, the advice and the proof.

    Raises
    ------
    SgsaError
        If an argument is not as above. A policy that fails raises nothing.

    Examples
    --------
    >>> import sgsa_ros
    >>> policy = sgsa_ros.train(sgsa_ros.load_problem("exact"), "min-norm")
    >>> result = sgsa_ros.verify(policy, rate=100)
    >>> result.passed, result.violations, result.arrived_share
    (True, 0, 1.0)
    >>> result.proof["status"]
    'proved'
    """
    from sgsa_ros.evaluation import results
    from sgsa_ros.evaluation.simulation import loop
    from sgsa_ros.evaluation.verify import Verdict
    from sgsa_ros.training.polynomial.nlqr import min_norm

    problem = _problem_of(policy, "verify")
    closed = loop.Loop.checked(problem, rate, delay, noise)
    baseline = min_norm(problem) if problem.task.lqr else None
    return results.Verification(
        Verdict(policy, baseline, closed, optimum, progress, parameters, disturbance)
    )


def _problem_of(policy: Policy, caller: str) -> Problem:
    from sgsa_ros.policy import Policy

    if not isinstance(policy, Policy):
        needed = "a Policy, as train and load_policy return"
        raise SgsaError(f"{caller} needs {needed}, not {policy!r:.80}")
    return policy.problem
