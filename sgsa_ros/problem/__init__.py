"""A problem file becomes a checked, symbolic `Problem`."""

from sgsa_ros.problem.control_problem import ControlProblem, TrainingProblem
from sgsa_ros.problem.problem import Problem
from sgsa_ros.problem.reading.reader import load_problem, parse_problem, shipped_problems

__all__ = [
    "ControlProblem",
    "Problem",
    "TrainingProblem",
    "load_problem",
    "parse_problem",
    "shipped_problems",
]
