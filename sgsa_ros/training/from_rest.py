"""Where a policy matters most: on the way from rest to a barrier or a limit.

Much of a box in five or more dimensions holds speeds that a run has for a moment at most.
"""

import numpy as np

from sgsa_ros.evaluation.simulation.rollout import Simulator
from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.hamiltonian import Hamiltonian

_STARTS = 64  # per state
_NUDGE = 1e-6


class RunsFromRest:
    """Min-norm's runs from rest.

    `states` (N, n) lie along them, with `weights` for what the constraints will yet cost there.
    `starts` are those of the runs that the constraints affect, the most affected first.
    """

    def __init__(self, terms: Hamiltonian) -> None:
        problem = terms.problem
        assert terms.base
        simulator = Simulator(ValueFunction(problem, terms.base))
        states, weights = [problem.goal[None]], [np.zeros(1)]
        starts = resting(problem, problem.sample(_STARTS * len(problem.states), seed=3))
        for run in simulator.run(starts, 1e-4):
            if len(run.t) > 1 and run.outcome != "diverged":
                dt = np.gradient(run.t)
                ahead = np.cumsum((terms.excess(run.x.T, run.u.T) * dt)[::-1])[::-1]
                if ahead[0] > 1e-4 * run.cost > 0:
                    states.append(run.x)
                    weights.append(ahead * dt / (ahead @ dt) * min(ahead[0] / run.cost, 1))
        self.states, self.weights = np.vstack(states), np.concatenate(weights)
        order = np.argsort([-weight.sum() for weight in weights], kind="stable")[:-1]
        self.starts = np.array([path[0] for path in states])[order]


def resting(problem: TrainingProblem, states: np.ndarray) -> np.ndarray:
    """Each state moved to the nearest at which some input holds the system still, if safe.

    Gauss–Newton steps of least length, in which a change of input is all but free.
    """
    n, model = len(problem.states), problem.model
    units = np.r_[problem.space.widths, 1e3 * problem.input_scales]
    z = np.c_[states, np.tile(problem.steady_input, (len(states), 1))]
    offsets = np.vstack([np.zeros(len(units)), _NUDGE * np.diag(units)])
    for _ in range(6):
        around = (z[:, None] + offsets).T
        rates = np.nan_to_num(model.flow(around[:n], around[n:]).T) / problem.space.widths
        jacobian = (rates[:, 1:] - rates[:, :1]).transpose(0, 2, 1) / _NUDGE
        z -= (np.linalg.pinv(jacobian, 1e-9) @ rates[:, 0, :, None])[..., 0] * units
        z[:, :n] = z[:, :n].clip(*problem.domain.T)
    return z[model.in_safe_set(z[:, :n].T), :n]
