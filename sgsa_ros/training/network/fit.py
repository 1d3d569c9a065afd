"""The loss, and the descent on it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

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

_UNITS = 64  # in each hidden layer
_BATCH = 64  # runs, which one thread differentiates
# In each update, side by side. The rate and the number of updates were tuned with two. It does not
# follow the number of cores, so that every machine does the same work and gets the same policy.
_BATCHES = 2
_RATE = 0.008
_WARM_UP = 20  # updates
_STRIDE = 25  # updates between two reports
_GATE = 0.03  # ε, as a share of the typical cost
_FLOOR = 0.1  # of the typical cost: added to a run's own, wherever that divides
_SPARE = 0.2, 0.05  # the room asked of each barrier, at first and at last
_FIT = 2.0  # the weight of V's error against the cost that remains
_LONE_FIT = 10.0  # with no LQR, that fit is all that guides a run whose inputs are at their limits
_OUTPUT = 0.3  # a typical size of N
_SPREAD = 2.0  # of the first weights
_SHARP = 3.0  # the most that a unit's corner may be sharpened or blunted
_EVERY = 4  # steps of a run, for one at which V is fitted
_OFFSET = 0.1  # of the way between two starts: how far off a rival reads N
_CLEARLY = 0.02  # of a run's cost: what a rival must save

Layers = list[Array]


class Fit:
    """The `layers` that it moves act on inputs of about unit size, and end with the sharpness of
    each hidden unit. `network` folds both into the weights.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.runs, self.random = plan, Runs(plan), np.random.RandomState(0)
        problem, count = plan.problem, len(plan.quadratic)
        psi = np.abs(problem.model.psi(plan.pool.T))
        sizes = np.array([np.quantile(row, 0.25) or 1.0 for row in psi])
        self._scales = np.r_[_GATE * plan.level * bool(problem.task.lqr), sizes]
        z = np.asarray(jax.jit(self.runs.features)(plan.pool.T))[:count]
        halves = np.r_[problem.space.widths / 2, np.ones(len(problem.space.angles))]
        halves[list(problem.space.angles)] = 1
        self._centres = np.r_[z.mean(axis=1), np.full(len(psi), 0.7)]
        self._gains = np.r_[1.7 / halves, np.full(len(psi), 3.0)]
        self._size = _OUTPUT * (1.0 if problem.task.lqr else plan.level)

    def network(self, layers: Layers) -> Network:
        weights = layers[0][:, :-1] * self._gains
        first = jnp.column_stack([weights, layers[0][:, -1] - weights @ self._centres])
        one, two = _SHARP ** jnp.tanh(layers[3])
        second = jnp.column_stack([layers[1][:, :-1] / one, layers[1][:, -1]])
        output = jnp.column_stack([layers[2][:, :-1] / two, layers[2][:, -1]])
        arrays: list = [first * one[:, None], second * two[:, None], output * self._size]
        return Network(self.plan.quadratic, self._scales, *arrays)

    def frozen(self, layers: Layers) -> Network:
        """The same in NumPy's arrays, as a policy holds it."""
        arrays = self.network(layers).arrays()
        return Network(**{name: np.array(array, float) for name, array in arrays.items()})

    def first_layers(self) -> Layers:
        """N starts at zero, so the first policy is the LQR behind a filter."""
        hidden = map(self._layer, (len(self._gains), _UNITS))
        return [*hidden, jnp.zeros((1, _UNITS + 1)), jnp.zeros((2, _UNITS))]

    def descend(self, updates: int, report: Callable[[float, int], None]) -> Network:
        """`report` hears of the change in the mean loss, and of how many updates that took."""
        layers = self.first_layers()
        example = layers, self._starts(np.zeros(_BATCH, int)), 1.0
        slope = jax.jit(jax.grad(self._loss, has_aux=True)).lower(*example).compile()

        def part(layers: Layers, spare: float, draw: np.ndarray) -> tuple:
            gradient, scores = slope(layers, self._starts(draw), spare)
            return gradient, np.asarray(scores)

        optimiser, draws, before = Soap(layers), Draws(self.plan, self.random), 0.0
        strides = np.array_split(range(updates), -(-updates // _STRIDE))
        with ThreadPoolExecutor(_BATCHES) as pool:
            for stride, spare in zip(strides, np.geomspace(*_SPARE, len(strides)).tolist()):
                total = 0.0
                for count, draw in zip(stride.tolist(), draws.take(len(stride), _BATCHES, _BATCH)):
                    gradients, scores = zip(*pool.map(partial(part, layers, spare), draw))
                    rate = _RATE * min((count + 1) / _WARM_UP, 1 - count / updates)
                    layers = optimiser.step(layers, _clipped_mean(gradients), rate)
                    losses, costs, surprises = np.hstack(scores)
                    draws.note(draw.ravel(), costs, surprises)
                    total += float(np.nan_to_num(losses).mean()) / len(stride)
                report(abs(total - before), len(stride))
                before = total
        return self.frozen(layers)

    def _layer(self, inputs: int) -> Array:
        weights = self.random.randn(_UNITS, inputs) * _SPREAD / np.sqrt(inputs)
        return jnp.asarray(np.c_[weights, self.random.randn(_UNITS) / 2])

    def _starts(self, draw: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.plan.pool[draw].T)

    def _cheapest(
        self, layers: Layers, starts: Array, spare: Array, own: Record
    ) -> tuple[Record, Array]:
        """Each start's `own` run, or a rival's that is clearly cheaper; and which those are.

        A gradient improves a run on its side of an obstacle, even on the wrong side. Only a run on
        the other side shows that. One rival reads N a little way off, at random. The other is the
        LQR behind a filter.
        """
        n, (first, second, output, sharpness) = len(starts), layers
        offset = _OFFSET * (starts[:, 0] - starts[:, 1]) * self._gains[:n]
        shifted = first.at[:, -1].add(first[:, :n] @ offset)

        def challenge(state: tuple, share: Array) -> tuple:
            best, least = state
            rival = self.network([shifted, second, share * output, sharpness])
            record = self.runs(rival, starts, spare)
            cost = record.ahead[0] + record.penalty
            best = jax.tree.map(partial(jnp.where, cost < least), record, best)
            return (best, jnp.fmin(least, cost)), None

        cost = own.ahead[0] + own.penalty
        enough = cost - _CLEARLY * (jnp.abs(cost) + _FLOOR * self.plan.level)
        best, least = jax.lax.scan(challenge, (own, enough), jnp.array([1.0, 0.0]))[0]
        return best, least < enough

    def _loss(self, layers: Layers, starts: Array, spare: Array) -> tuple[Array, Array]:
        """The mean log-cost, plus V's relative error along the runs, which keeps V a cost.

        Where a rival did better, the loss is instead what it would cost to depart from its inputs.
        Also each run's log-cost, its cost, and by what share that was above V.
        """
        network, floor = self.network(layers), _FLOOR * self.plan.level
        record = self.runs(network, starts, spare)
        charged = record.ahead[0] + record.penalty
        losses = jnp.arcsinh(charged / floor / 2)  # a logarithm that takes any sign
        taught, astray = self._cheapest(*jax.lax.stop_gradient((layers, starts, spare, record)))
        *paths, ahead, weights = (part[::_EVERY] for part in taught[:4])
        states, slopes = (jnp.nan_to_num(x.swapaxes(0, 1).reshape(len(starts), -1)) for x in paths)
        features = jnp.nan_to_num(self.runs.features(self.runs.nearest(states)))
        value, sizes = network.value(features, jnp).reshape(ahead.shape), jnp.abs(ahead) + floor
        gaps = self.runs.disagreement(network, states, slopes).reshape(ahead.shape)
        departure = _EVERY * self.plan.steps[::_EVERY] @ (gaps * weights) / sizes[0]
        errors = optax.huber_loss((value - ahead) / sizes, delta=0.1)
        fit = _FIT if self.plan.problem.task.lqr else _LONE_FIT
        loss = jnp.where(astray, jnp.log1p(departure), losses).mean()
        loss += fit * (errors * weights).sum() / weights.sum()
        return loss, jnp.stack([losses, ahead[0], (charged - value[0]) / sizes[0]])


@jax.jit
def _clipped_mean(gradients: tuple[Layers, ...]) -> Layers:
    """Of the batches' gradients. One run that diverges must not throw the layers far off."""
    mean = jax.tree.map(lambda *terms: sum(terms) / len(terms), *gradients)
    clipping = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(1.0))
    return clipping.update(mean, clipping.init(mean))[0]
