"""How a simulated loop is closed: its rate, delay and noise."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem import ControlProblem

MOST_TICKS = 200_000  # commands in one run. Tuned: it bounds the time that a run can take.
_USUAL_RUN = 20  # time constants: what a run is taken to last, in refusing a rate beforehand
# Of the quickest time constant. A period this long is a mistake of units, such as ms for s.
_ABSURD_LAG = 1e3


@dataclass(frozen=True)
class Loop:
    """With no `rate`, feedback is continuous and perfect.

    Each command is held for 1/`rate`, and takes effect `delay` seconds late; until the first does,
    the steady input acts. The policy sees the state plus Gaussian `noise`, which is seeded.
    """

    rate: float | None = None
    delay: float = 0.0
    noise: float | tuple[float, ...] = 0.0  # for all states, or for each

    @classmethod
    def checked(cls, problem: ControlProblem, rate: Any, delay: Any, noise: Any) -> "Loop":
        """From a user's values. A delay or noise with no rate implies the controller's default.

        Raises `SgsaError` for a value that is no such number, or is absurd for this problem.
        """
        if isinstance(noise, list | tuple) or np.ndim(noise):
            noise = tuple(amount(value, "noise") for value in noise)
            if len(noise) not in (1, len(problem.states)):
                states = ", ".join(problem.states)
                raise SgsaError(f"the noise needs one value, or one for each of {states}")
        else:
            noise = amount(noise, "noise")
        delay = amount(delay, "delay")
        if rate is None and not (delay or np.any(noise)):
            return cls(None, delay, noise)
        rate = problem.rate if rate is None else amount(rate, "rate, in Hz,", positive=True)
        if (1 / rate + delay) * problem.fastest > _ABSURD_LAG:
            cause = f"a thousand times the problem's quickest response, {1 / problem.fastest:.3g} s"
            raise SgsaError(f"the period plus the delay is over {cause}; use Hz and seconds")
        if rate > (most := highest_rate(problem)):
            cause = f"a run would take over {MOST_TICKS:,} commands"
            raise SgsaError(f"at a rate of {rate:g} Hz {cause}; give one below {most:.4g} Hz")
        if delay > problem.time_constant:
            cause = f"is longer than the loop takes to settle, {problem.time_constant:.3g} s"
            warnings.warn(f"a delay of {delay:g} s {cause}; this may take long", stacklevel=3)
        return cls(rate, delay, noise)

    def __str__(self) -> str:
        if self.rate is None:
            return "continuous feedback"
        noise = ", ".join(f"{value:g}" for value in np.atleast_1d(self.noise))
        return f"command held at {self.rate:g} Hz, delay {self.delay:g} s, noise {noise}"


def highest_rate(problem: ControlProblem) -> float:
    """In Hz, of a loop that can be simulated."""
    return MOST_TICKS / _USUAL_RUN / problem.time_constant


def amount(value: Any, name: str, positive: bool = False) -> float:
    """A user's value as a finite number that is not negative. Raises `SgsaError` otherwise."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf or (positive and number == 0):
        wanted = "a positive number" if positive else "zero or a positive number"
        raise SgsaError(f"the {name} must be {wanted}, not {value!r:.80}")
    return number
