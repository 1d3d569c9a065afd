"""The loss, and the descent on it."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sgsa_ros.policy.bases.network import Network
from sgsa_ros.training.network.draws import Draws
from sgsa_ros.training.network.plan import Plan
from sgsa_ros.training.network.runs import Record, Runs
from sgsa_ros.training.network.soap import Soap


class Layers(NamedTuple):
    """What the descent moves. Each row of a layer ends with its bias."""

    first: Array  # it acts on inputs of about unit size
    second: Array
    output: Array
    sharpness: Array  # (2, units): of each hidden unit's corner, before it is bounded


class Fit:
    """The descent for one plan."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.runs, self.random = plan, Runs(plan), np.random.RandomState(0)
        self._settings = settings = plan.settings
        problem, count = plan.problem, len(plan.quadratic)
        psi = np.abs(problem.model.psi(plan.pool.T))
        sizes = np.array([np.quantile(level, 0.25) or 1.0 for level in psi])
        self._scales = np.r_[settings.gate * plan.typical_cost * bool(problem.task.lqr), sizes]
        # The first layer sees (feature − centre)·gain. An even spread has a standard deviation of
        # a half-width over √3, so a gain of 1.7 over a half-width makes that 1.
        z = np.asarray(jax.jit(self.runs.features)(plan.pool.T))[:count]
        periodic = problem.space.periodic
        halves = np.r_[np.where(periodic, 1, problem.space.widths / 2), np.ones(periodic.sum())]
        self._centres = np.r_[z.mean(axis=1), np.full(len(psi), 0.7)]
        self._gains = np.r_[1.7 / halves, np.full(len(psi), 3.0)]
        self._size = settings.output_size * (1.0 if problem.task.lqr else plan.typical_cost)

    def network(self, layers: Layers) -> Network:
        """The network, with the inputs' scaling and the sharpness folded into its weights."""
        weights = layers.first[:, :-1] * self._gains
        first = jnp.column_stack([weights, layers.first[:, -1] - weights @ self._centres])
        one, two = self._settings.sharpening ** jnp.tanh(layers.sharpness)
        second = jnp.column_stack([layers.second[:, :-1] / one, layers.second[:, -1]])
        output = jnp.column_stack([layers.output[:, :-1] / two, layers.output[:, -1]])
        arrays: list = [first * one[:, None], second * two[:, None], output * self._size]
        return Network(self.plan.quadratic, self._scales, *arrays)

    def frozen(self, layers: Layers) -> Network:
        """The same in NumPy's arrays, as a policy holds it."""
        arrays = self.network(layers).arrays()
        return Network(**{name: np.array(array, float) for name, array in arrays.items()})

    def first_layers(self) -> Layers:
        """N starts at zero, so the first policy is the LQR behind a filter."""
        units = self._settings.units
        first, second = self._random_layer(len(self._gains)), self._random_layer(units)
        return Layers(first, second, jnp.zeros((1, units + 1)), jnp.zeros((2, units)))

    def descend(self, updates: int, report: Callable[[float, int], None]) -> Network:
        """`report` hears of the change in the mean loss, and of how many updates that took."""
        layers, settings = self.first_layers(), self._settings
        example = layers, self._starts(np.zeros(settings.batch, int)), 1.0
        slope = jax.jit(jax.grad(self._loss, has_aux=True)).lower(*example).compile()

        def part(layers: Layers, margin: float, draw: np.ndarray) -> tuple:
            gradient, scores = slope(layers, self._starts(draw), margin)
            return gradient, np.asarray(scores)

        optimiser, draws, before = Soap(layers), Draws(self.plan, self.random), 0.0
        rounds = np.array_split(range(updates), math.ceil(updates / settings.updates_per_draw))
        margins = np.geomspace(*settings.margins, len(rounds)).tolist()
        with ThreadPoolExecutor(settings.batches) as pool:
            for counts, margin in zip(rounds, margins):
                mean_loss = 0.0
                drawn = draws.take(len(counts), settings.batches, settings.batch)
                for count, draw in zip(counts.tolist(), drawn):
                    gradients, scores = zip(*pool.map(partial(part, layers, margin), draw))
                    share = min((count + 1) / settings.warm_up, 1 - count / updates)
                    rate = settings.learning_rate * share
                    layers = Layers(*optimiser.step(layers, _clipped_mean(gradients), rate))
                    losses, costs, surprises = np.hstack(scores)
                    draws.note(draw.ravel(), costs, surprises)
                    mean_loss += float(np.nan_to_num(losses).mean()) / len(counts)
                report(abs(mean_loss - before), len(counts))
                before = mean_loss
        return self.frozen(layers)

    def _random_layer(self, inputs: int) -> Array:
        units, spread = self._settings.units, self._settings.initial_spread
        weights = self.random.randn(units, inputs) * spread / np.sqrt(inputs)
        return jnp.asarray(np.c_[weights, self.random.randn(units) / 2])

    def _starts(self, draw: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.plan.pool[draw].T)

    def _cheapest(
        self, layers: Layers, starts: Array, margin: Array, own: Record
    ) -> tuple[Record, Array]:
        """Each start's `own` run, or an alternative that is clearly cheaper; and which those are.

        A gradient improves a run on its side of an obstacle, even on the wrong side. Only a run on
        the other side shows that. One alternative reads N a little way off, at random. The other
        leaves N out, and so is the LQR behind a filter.
        """
        n, first, settings = len(starts), layers.first, self._settings
        offset = settings.alternative_offset * (starts[:, 0] - starts[:, 1]) * self._gains[:n]
        shifted = first.at[:, -1].add(first[:, :n] @ offset)

        def challenge(state: tuple, share: Array) -> tuple:
            best, least = state
            alternative = self.network(layers._replace(first=shifted, output=share * layers.output))
            record = self.runs(alternative, starts, margin)
            cost = record.ahead[0] + record.penalty
            best = jax.tree.map(partial(jnp.where, cost < least), record, best)
            return (best, jnp.fmin(least, cost)), None

        cost = own.ahead[0] + own.penalty
        floor = settings.cost_floor * self.plan.typical_cost
        enough = cost - settings.alternative_saving * (jnp.abs(cost) + floor)
        best, least = jax.lax.scan(challenge, (own, enough), jnp.array([1.0, 0.0]))[0]
        return best, least < enough

    def _loss(self, layers: Layers, starts: Array, margin: Array) -> tuple[Array, Array]:
        """The mean log-cost, plus V's relative error along the runs, which keeps V a cost.

        Where an alternative rollout did better, the loss is the cost of departing from its inputs.
        The second result, (3, N), has each run's log-cost, its cost, and the share of that above V.
        """
        settings, every = self._settings, self._settings.fit_every
        network, floor = self.network(layers), settings.cost_floor * self.plan.typical_cost
        record = self.runs(network, starts, margin)
        charged = record.ahead[0] + record.penalty
        losses = jnp.arcsinh(charged / floor / 2)  # a logarithm that takes any sign
        taught, astray = self._cheapest(*jax.lax.stop_gradient((layers, starts, margin, record)))

        def columns(path: Array) -> Array:
            """(steps, n, N) to (n, points), at the steps where V is fitted."""
            return jnp.nan_to_num(path[::every].swapaxes(0, 1).reshape(len(starts), -1))

        ahead, weights = taught.ahead[::every], taught.weights[::every]
        states, slopes = columns(taught.states), columns(taught.slopes)
        features = jnp.nan_to_num(self.runs.features(self.runs.nearest(states)))
        value, sizes = network.value(features, jnp).reshape(ahead.shape), jnp.abs(ahead) + floor
        gaps = self.runs.disagreement(network, states, slopes).reshape(ahead.shape)
        departure = every * self.plan.steps[::every] @ (gaps * weights) / sizes[0]
        errors = optax.huber_loss((value - ahead) / sizes, delta=0.1)
        fit = settings.fit_weight if self.plan.problem.task.lqr else settings.fit_weight_without_lqr
        loss = jnp.where(astray, jnp.log1p(departure), losses).mean()
        loss += fit * (errors * weights).sum() / weights.sum()
        return loss, jnp.stack([losses, ahead[0], (charged - value[0]) / sizes[0]])


@jax.jit
def _clipped_mean(gradients: tuple[Layers, ...]) -> Layers:
    """Of the batches' gradients. One run that diverges must not throw the layers far off."""
    mean = jax.tree.map(lambda *terms: sum(terms) / len(terms), *gradients)
    clipping = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0))
    return clipping.update(mean, clipping.init(mean))[0]
