"""Where a policy matters most: on the way from rest to a barrier or a limit.

Much of a box in five or more dimensions holds speeds that a run has for a moment at most.
"""

import numpy as np

from sgsa_ros.evaluation.simulation.rollout import Rollout, Simulator
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.fields import finite
from sgsa_ros.training.hamiltonian import Hamiltonian

_STARTS_PER_STATE = 64  # tuned: more find narrower obstacles, and take longer
_INTEGRATOR_TOLERANCE = 1e-4  # a smaller share of a run's cost is not told from its error
_NEWTON_STEPS = 6  # each about doubles the correct digits, and a state nearly at rest will do


class RunsFromRest:
    """Min-norm's runs from rest, or from the `start_region` if there is one.

    `states` (N, n) lie along them, with `weights` for what the constraints will yet cost there.
    `starts` are those of the runs that the constraints affect, the most affected first.
    """

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        """The base of `hamiltonian` is min-norm's V."""
        problem = hamiltonian.problem
        assert hamiltonian.base
        simulator = Simulator(ValueFunction(problem, hamiltonian.base))
        starts = problem.at_start.sample(_STARTS_PER_STATE * len(problem.states), seed=3)
        starts = resting(problem, starts) if problem.start_region is None else starts
        runs = simulator.run(starts, _INTEGRATOR_TOLERANCE)
        runs = [run for run in runs if len(run.t) > 1 and run.outcome != "diverged"]

        # The goal, with no weight, keeps the arrays from being empty. It sorts last.
        paths, weights = [problem.goal[None]], [np.zeros(1)]
        for run, excess in zip(runs, _excess_costs(hamiltonian, runs)):
            dt = np.gradient(run.t)
            ahead = np.cumsum((excess * dt)[::-1])[::-1]
            if ahead[0] > _INTEGRATOR_TOLERANCE * run.cost > 0:
                paths.append(run.x)
                # A run's weights add up to the share of its cost that is due to the constraints.
                weights.append(ahead * dt / (ahead @ dt) * min(ahead[0] / run.cost, 1))
        self.states, self.weights = np.vstack(paths), np.concatenate(weights)
        order = np.argsort([-weight.sum() for weight in weights], kind="stable")[:-1]
        self.starts = np.array([path[0] for path in paths])[order]


def _excess_costs(hamiltonian: Hamiltonian, runs: list[Rollout]) -> list[np.ndarray]:
    """Along each run. They are found in one call, since each call has a large fixed cost."""
    if not runs:
        return []
    x, u = np.vstack([run.x for run in runs]), np.vstack([run.u for run in runs])
    ends = np.cumsum([len(run.t) for run in runs])
    return np.split(hamiltonian.excess_cost(x.T, u.T), ends[:-1])


def resting(problem: TrainingProblem, states: np.ndarray) -> np.ndarray:
    """Each of the states (N, n), moved to the nearest at which some input holds the system still.

    Those that end up unsafe are dropped. We take Gauss–Newton steps of least length in the state
    and the input together, in units that make a change of input all but free.
    """
    n, model = len(problem.states), problem.model
    units = np.r_[problem.space.widths, 1e3 * problem.input_scales]
    z = np.c_[states, np.tile(problem.steady_input, (len(states), 1))]
    widths = problem.space.widths[:, None]
    for _ in range(_NEWTON_STEPS):
        x, u = z[:, :n].T, z[:, n:].T
        rates = finite(model.flow(x, u) / widths, float).T
        slopes = np.concatenate([model.jacobian(x, u), model.input_matrix(x)], axis=-1)
        jacobian = finite(slopes * units / widths, float)
        z -= (np.linalg.pinv(jacobian, 1e-9) @ rates[..., None])[..., 0] * units
        z[:, :n] = z[:, :n].clip(*problem.domain.T)
    return z[model.in_safe_set(z[:, :n].T), :n]
