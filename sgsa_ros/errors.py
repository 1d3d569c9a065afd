"""Every error that a user can cause is an `SgsaError`."""


class SgsaError(Exception):
    """Bad input: a problem file, a policy file, a state or a setting."""

    exit_code = 2


class ResultError(SgsaError):
    """The input was sound but the result is not: no convergence, or an unstable loop."""

    exit_code = 1


class TrainingWarning(RuntimeWarning):
    """The policy is usable, but some starts fail, V did not settle, or no state is guaranteed."""


class DoomedStartsWarning(TrainingWarning):
    """Some starts fail, but only ones that no controller could save within the input limits."""


class CoarseGridWarning(TrainingWarning):
    """The problem calls for a network, which needs JAX; a coarse grid stands in for it."""


class InfeasibleWarning(RuntimeWarning):
    """No input meets every barrier at this state; the least-violating one was returned."""


class DefectWarning(RuntimeWarning):
    """A saved policy's problem has a fault for which training now refuses it. It may be unsafe."""
