"""The process that solves V again for a node. It ends with its standard input.

A request is a pickle of a problem's text, name and arrays, the rest of `replan`'s arguments, and
the path at which to save the policy. The answer is a pickle of why that failed, or of "".
"""

import os
import pickle
import sys

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem import parse_problem
from sgsa_ros.training.replan import replan


def serve() -> None:
    os.nice(5)  # the control loop comes first
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        try:
            text, name, arrays, method, goal, grid, path = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            replan(parse_problem(text, name, name, arrays), method, goal, grid).save(path)
            pickle.dump("", answers)
        except SgsaError as error:
            pickle.dump(str(error), answers)
        answers.flush()


if __name__ == "__main__":
    serve()
