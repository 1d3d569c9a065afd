"""Every rule about which solver runs next, what it starts from, and when to stop.

`stages` lists the solvers that may run, from the problem alone. Each comes with a rule, further
down, which decides from the results so far whether it does run, and for how long. Min-norm has
always been tried first, if the problem has an LQR. docs/solvers.md says the same in words.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgsa_ros.policy.bases.network import Network
from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training import eikonal, network
from sgsa_ros.training.candidate import CandidateResult
from sgsa_ros.training.eikonal import EikonalSolver
from sgsa_ros.training.grid.levels import MOST_GRID_STATES
from sgsa_ros.training.grid.semi_lagrangian import SemiLagrangian
from sgsa_ros.training.grid.upwind_galerkin import UpwindGalerkin
from sgsa_ros.training.network import NetworkDescent
from sgsa_ros.training.polynomial.detuned_lqr import DetunedLqr
from sgsa_ros.training.polynomial.sgsa import Sgsa
from sgsa_ros.training.session import Session
from sgsa_ros.training.solver import Solver, WarmStart

# Up to this many states a grid is fine enough to serve the whole domain. With five, the finest
# has 13 cells an axis, and the coarse ones are too poor to be a first guess.
FINE_GRID_STATES = 4
_COARSE_LEVELS = 2  # of the semi-Lagrangian solver, which give upwind Galerkin its first guess
# These two are tuned. Smaller values run the finer semi-Lagrangian levels more often, which takes
# longer, and a smaller `_UNSETTLED` also warns more often.
_UNSETTLED = 3e-2  # a last change of V above this means that no solution was found
_NEAR_BEST = 0.05  # the share by which upwind Galerkin may cost more than the best, and still end


def run_all(session: Session, solver: Solver) -> None:
    """The default rule: try every candidate, whatever came before."""
    for _ in session.run(solver, WarmStart(session.series)):
        pass


@dataclass(frozen=True)
class Stage:
    solver: Solver
    rule: Callable[[Session, Any], None] = run_all  # it is given the session and the solver


def stages(problem: TrainingProblem, method: str) -> Iterator[Stage]:
    """The solvers that may run, in order. Raises `SgsaError` if one would not fit in memory."""
    if method == "min-norm":
        return
    if method == "sgsa":
        yield Stage(Sgsa(problem, every_degree=False))
        return

    # The method "refined".
    n, basis = len(problem.states), problem.training.basis
    if eikonal.takes(problem):
        yield Stage(EikonalSolver(problem), _run_eikonal)
    if n > FINE_GRID_STATES:
        yield Stage(DetunedLqr(problem), _run_detuned_lqr)
    if basis == "network" or (prefers_network(problem) and network.installed()):
        yield Stage(NetworkDescent(problem), _run_network)
        if basis == "network" or n > MOST_GRID_STATES:
            return

    if basis == "polynomial" or n > MOST_GRID_STATES:
        yield Stage(Sgsa(problem, every_degree=True), _run_sgsa_degrees)
    elif not UpwindGalerkin.takes(problem):
        yield Stage(SemiLagrangian(problem), _run_semi_lagrangian)
    elif n > FINE_GRID_STATES:
        yield Stage(UpwindGalerkin(problem), _run_upwind_galerkin)
        yield Stage(SemiLagrangian(problem), _run_semi_lagrangian)
    else:
        coarse, fine = slice(_COARSE_LEVELS), slice(_COARSE_LEVELS, None)
        yield Stage(SemiLagrangian(problem, part=coarse), _run_semi_lagrangian)
        yield Stage(UpwindGalerkin(problem), _run_upwind_galerkin)
        yield Stage(SemiLagrangian(problem, part=fine), _run_semi_lagrangian)


def prefers_network(problem: TrainingProblem) -> bool:
    """Whether it has too many states for a fine grid, and its file leaves the basis to us."""
    return len(problem.states) > FINE_GRID_STATES and not _file_chooses_basis(problem)


def _file_chooses_basis(problem: TrainingProblem) -> bool:
    return bool(problem.training.basis or problem.training.cells)


def _run_eikonal(session: Session, solver: EikonalSolver) -> None:
    """No grid is needed on a map unless the eikonal solution loses a start."""
    for result in session.run(solver, WarmStart()):
        session.finished = session.selector.loses_none(result)


def _run_detuned_lqr(session: Session, solver: DetunedLqr) -> None:
    """Run it if the inputs are limited and min-norm loses starts, as it does when they saturate."""
    problem, selector, min_norm = session.problem, session.selector, session.selector.baseline
    if not min_norm or np.isinf(problem.input_limits).all() or selector.loses_none(min_norm):
        return
    run_all(session, solver)
    # If it rescues most starts, the grids would not help: upwind Galerkin builds on min-norm's V,
    # and the semi-Lagrangian grid is too coarse. A solver that the file asks for still runs.
    rescued = (selector.best or min_norm).good.mean() - min_norm.good.mean()
    session.finished = bool(rescued > 1 / 2) and not _file_chooses_basis(problem)


def _run_network(session: Session, solver: NetworkDescent) -> None:
    """Start from the best so far. No grid follows if it had an LQR, won, and left no run stuck."""
    selector = session.selector
    min_norm, best = selector.baseline, selector.best
    if min_norm and _is_optimal(min_norm):
        return
    # Where a detuned LQR has rescued most starts, the loop is far quicker than the descent's time
    # steps. A network then tends to chatter, and is worth that only to get round an obstacle.
    if session.finished and best and not best.stuck:
        return
    for result in session.run(solver, WarmStart(results=(best,) if best else ())):
        if min_norm and result is selector.best and not result.stuck:
            session.finished = True


def _is_optimal(min_norm: CandidateResult) -> bool:
    """Whether its runs cost what its V says, which is the least cost with no constraints at all."""
    promised = min_norm.value(min_norm.starts)
    return bool(min_norm.good.all() and np.allclose(min_norm.costs, promised, rtol=1e-3, atol=0))


def _run_sgsa_degrees(session: Session, solver: Sgsa) -> None:
    """Raise the degree until two candidates in a row, after min-norm, agree or are hopeless."""
    results = session.selector.results
    for latest in session.run(solver, WarmStart(session.series)):
        earlier = results[-2]
        if earlier is session.selector.baseline:
            continue
        if latest.agrees_with(earlier) or _are_hopeless(session, earlier, latest):
            return


def _are_hopeless(session: Session, *results: CandidateResult) -> bool:
    """Whether each has fewer than half as many good runs as min-norm."""
    min_norm = session.selector.baseline
    least = min_norm.good.sum() / 2 if min_norm else 0
    return all(result.good.sum() < least for result in results)


def _run_semi_lagrangian(session: Session, solver: SemiLagrangian) -> None:
    """Go on from its coarser levels until two agree, or all the way if the file sets `cells`."""
    if session.finished:
        return
    start = WarmStart(results=session.results_of(SemiLagrangian))
    earlier = start.latest
    for latest in session.run(solver, start):
        may_stop = not session.problem.training.cells
        if may_stop and earlier and latest.agrees_with(earlier, on_average=True):
            return
        earlier = latest


def _run_upwind_galerkin(session: Session, solver: UpwindGalerkin) -> None:
    """Refine until two levels agree. If it gives up or diverges, the finer grids follow."""
    if session.finished:
        return
    problem, min_norm = session.problem, session.selector.baseline
    assert min_norm, "upwind Galerkin takes only problems with an LQR"
    guess = WarmStart(results=session.results_of(SemiLagrangian)).latest
    start = WarmStart(
        session.series,
        results=(guess,) if guess and guess.beats(min_norm) else (),
        from_rest=session.from_rest if len(problem.states) > FINE_GRID_STATES else None,
    )
    earlier = None
    for count, latest in enumerate(session.run(solver, start), 1):
        done = count == len(solver.levels)
        if earlier and not problem.training.cells:
            if latest.agrees_with(earlier):
                done = True
            elif _are_hopeless(session, earlier, latest) or (
                guess and _semi_lagrangian_suits_better(session, solver, guess, latest)
            ):
                return
        if done:
            session.finished = _leaves_nothing_to_gain(session, guess, latest)
            return
        earlier = latest


def _semi_lagrangian_suits_better(
    session: Session, solver: UpwindGalerkin, guess: CandidateResult, upwind: CandidateResult
) -> bool:
    """Whether to give up on upwind Galerkin, given the coarse semi-Lagrangian result `guess`."""
    unsafe = upwind.outcomes == "unsafe"
    if unsafe.any() and (unsafe & ~session.selector.doomed).any():
        return True  # only the semi-Lagrangian solver steers runs clear of infeasible states
    still_moving = upwind.change >= solver.settings.settled
    return still_moving and guess is session.selector.best and guess.beats(upwind)


def _leaves_nothing_to_gain(
    session: Session, guess: CandidateResult | None, upwind: CandidateResult
) -> bool:
    """Whether upwind Galerkin's last result spares the finer semi-Lagrangian levels."""
    best = session.selector.best or upwind
    near_best = best is not guess and upwind.ratios(best).mean() < 1 + _NEAR_BEST
    return bool(upwind.change < _UNSETTLED and near_best and session.selector.loses_none(upwind))


def is_unsettled(session: Session, kept: CandidateResult) -> bool:
    """Whether V was still moving when the refinement stopped, on a problem that a grid can take.

    If the kept candidate has no iterations of its own, as min-norm has none, the finest attempt by
    upwind Galerkin speaks for the refinement, or else the last attempt by any solver.
    """
    attempts = session.attempts_of(UpwindGalerkin) or list(session.convergence)
    if not attempts or len(session.problem.states) > MOST_GRID_STATES or kept.value.basis(Network):
        return False
    changes = session.convergence.get(kept.name, session.convergence[attempts[-1]])
    return changes[-1] > _UNSETTLED
