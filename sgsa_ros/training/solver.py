"""What a solver is: a plan of its work, and a series of candidates for the one judge."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from sgsa_ros.policy.value import ValueFunction
from sgsa_ros.training.selection import Selector

Report = Callable[[str, float, float], None]  # a stage's name, its latest change, and work spent


class Solver(ABC):
    """Work is counted, not timed, so that a training gives the same policy on every run.

    Its unit is about a second of one core.
    """

    def __init__(self, judge: Selector, report: Report) -> None:
        """Raises `SgsaError` if the problem is not one that it can take."""
        self.problem, self.judge, self.report = judge.problem, judge, report

    @property
    @abstractmethod
    def budget(self) -> float:
        """The most work that it will spend, which depends on the problem's size alone."""

    @abstractmethod
    def candidates(self) -> Iterator[tuple[str, ValueFunction]]:
        """Each with its stage's name. It is the last of `judge.trials` when this goes on."""
