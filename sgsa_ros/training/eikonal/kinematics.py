"""What it costs a base to travel and to turn, read off its dynamics, its cost and its limits."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sgsa_ros.problem import TrainingProblem
from sgsa_ros.training.eikonal.settings import Settings


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The inputs that give a unit of speed `ahead`, `aside` and of `turn`, where there are any.

    Without a heading, ahead is along the first of `axes`.
    """

    problem: TrainingProblem
    axes: tuple[int, int]
    ahead: np.ndarray
    aside: np.ndarray | None
    turn: np.ndarray | None

    @classmethod
    def of(cls, problem: TrainingProblem, axes: tuple[int, int]) -> "Kinematics | None":
        """None unless the inputs are a base's velocities, and let it stop and turn on the spot."""
        e, (low, high) = problem.equations, problem.input_limits.T
        if len(e.x) != 2 + len(problem.space.angles) or len(problem.space.angles) > 1:
            return None
        # In the frame of the base, the inputs must have a constant effect, and there is no drift.
        rows = [*axes, *problem.space.angles]
        heading = e.x[rows[2]] if problem.space.angles else 0
        body = e.g[rows, :]
        body[:2, :] = sp.rot_axis3(heading)[:2, :2] * body[:2, :]
        if not e.seems_zero([*e.f, *(entry.diff(x) for entry in body for x in e.x)]):
            return None
        # Row i of `inputs` gives a unit of speed ahead, aside or of turn, and none of the others.
        # Such an input is called a `way` below. It exists only where `exact`.
        g = np.array(body.xreplace(dict(zip(e.x, e.probes[:, 0]))), float)
        inputs = np.linalg.pinv(g * problem.input_scales, 1e-9).T * problem.input_scales
        inputs[np.abs(inputs) < 1e-9 * np.abs(inputs).max(axis=1, keepdims=True)] = 0
        exact = np.abs(inputs @ g.T - np.eye(len(rows))).max(axis=1) < 1e-6
        ways = [u if ok else None for u, ok in zip(inputs, exact)]
        ahead, aside = ways[:2]
        turn = ways[2] if problem.space.angles else None
        both_ways = turn if aside is None else aside
        if ahead is None or both_ways is None or (low > 0).any() or (high < 0).any():
            return None
        if not min(_most(problem, way) for way in (ahead, both_ways, -both_ways)) > 0:
            return None
        return cls(problem, axes, ahead, aside, turn)

    def slowness(self, position: tuple[np.ndarray, ...]) -> np.ndarray:
        """The least cost of a metre. If that depends on the direction, this is a mean."""
        ways = [self.ahead] if self.aside is None else [self.ahead, self.aside]
        return np.mean([self.cruise(position, way)[1] for way in ways], axis=0)

    def cruise(self, position: tuple, way: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speed at which a metre costs least under inputs along `way`, and that cost."""
        # L is quadratic in the speed, so three values give it. L / speed is then least at
        # √(rest / bend), unless a limit comes first.
        unit = 1 / np.abs(way / self.problem.input_scales).max()
        back, rest, forth = (self._cost(position, k * unit * way) for k in (-1, 0, 1))
        bend = (back + forth - 2 * rest) / (2 * unit**2)
        speed = np.minimum(np.sqrt(np.abs(rest / bend)), _most(self.problem, way)) + 1e-12 * unit
        return speed, rest / speed + (forth - back) / (2 * unit) + bend * speed

    def turning(self, position: tuple[float, float], settings: Settings) -> np.ndarray:
        """W at even steps of ψ from 0:  W′ = min over v and ω > 0 of  (L − s·v cos ψ) / ω.

        Here ψ is the error of the heading, W the extra cost of removing it, s the cost of a metre,
        v the speed and ω the rate of turn. W is found for a turn each way, and the cheaper is kept.
        If reversing costs no more, W(ψ + π) competes too. A slight `turn_bias` breaks the ties.
        """
        assert self.turn is not None
        problem, (speed, s) = self.problem, self.cruise(position, self.ahead)
        headings, samples, bias = settings.headings, settings.input_samples, settings.turn_bias
        psi = math.tau * (np.arange(headings) + 0.5) / headings
        v = speed * np.linspace(-1, 1, 2 * samples + 1)[:, None]
        sides = []
        for way in -self.turn, self.turn:
            w = self.cruise(position, way)[0] * np.geomspace(0.01, 1.5, samples)
            w = np.minimum(w, _most(problem, way))
            u = np.moveaxis(v[..., None] * self.ahead + w[:, None] * way, -1, 0)
            low, high = problem.input_limits.T[..., None, None]
            cost = np.where(((low <= u) & (u <= high)).all(axis=0), self._cost(position, u), np.inf)
            slopes = ((cost - s * v * np.cos(psi)[:, None, None]) / w).min(axis=(1, 2))
            sides.append(np.r_[0, np.cumsum(slopes.clip(0))] * math.tau / headings)
        W = np.minimum(sides[0], bias * sides[1][::-1])
        if self.cruise(position, -self.ahead)[1] <= (1 + 1e-6) * s:  # reversing costs no more
            W = np.minimum(W, bias * np.r_[W[headings // 2 :], W[1 : headings // 2 + 1]])
        return W[:-1]

    def _cost(self, position: tuple, u: np.ndarray) -> np.ndarray:
        x = list(self.problem.goal)
        x[self.axes[0]], x[self.axes[1]] = position
        return np.asarray(self.problem.model.rates.compact(x, u)[-1])


def _most(problem: TrainingProblem, way: np.ndarray) -> float:
    """The greatest multiple of the input `way` that is within the limits."""
    bounds = np.where(way > 0, problem.input_limits[:, 1], problem.input_limits[:, 0])
    return float(np.abs(bounds[way != 0] / way[way != 0]).min())
