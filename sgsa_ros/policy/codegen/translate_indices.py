"""Refuses an index that may be negative, for `translate.py`.

Python counts such an index from the end of the list, and C reads outside the array. So we follow a
lower bound of every int through each function. A test such as `if i >= 0` raises the bound, which
lets −1 stand for "none yet".

Three things are taken on trust, since no bound within one function could show them: an int that
comes from a parameter, a call or a list is not negative, and `count -= 1` takes off no more than
was counted.
"""

import ast
import math
from collections.abc import Mapping

from sgsa_ros.policy.codegen.translate_expressions import Untranslatable

# The least that each int can be, where that is not 0. `None` is a place that is never reached.
Bounds = dict[str, float]


def check_indices(body: list[ast.stmt], ints: set[str], constants: Mapping[str, int]) -> None:
    """`body` is already known to be in the subset. `ints` are its variables of that type."""
    _Flow(ints, constants).block(body, {})


def _either(*ways: Bounds | None) -> Bounds | None:
    """The bounds where several ways meet."""
    reached = [way for way in ways if way is not None]
    names = {name for way in reached for name in way}
    return {name: min(way.get(name, 0) for way in reached) for name in names} if reached else None


class _Flow:
    def __init__(self, ints: set[str], constants: Mapping[str, int]) -> None:
        self._ints, self._constants = ints, constants
        self._breaks: list[list[Bounds]] = []  # for each open loop, the bounds at its breaks

    def block(self, nodes: list[ast.stmt], bounds: Bounds | None) -> Bounds | None:
        """Check the statements, and return the bounds after them."""
        for node in nodes:
            if bounds is not None:
                bounds = self._statement(node, bounds)
        return bounds

    def _statement(self, node: ast.stmt, bounds: Bounds) -> Bounds | None:
        match node:
            case ast.If(test, body, otherwise):
                self._check(test, bounds)
                yes = self.block(body, self._given(test, True, bounds))
                return _either(yes, self.block(otherwise, self._given(test, False, bounds)))
            case ast.For(ast.Name(counter), values, body):
                self._check(values, bounds)
                return self._loop(body, {counter: self._least_count(values, bounds)}, bounds)
            case ast.Break():
                self._breaks[-1].append(bounds)
                return None
        self._check(node, bounds)
        match node:
            case ast.Return():
                return None
            case ast.Assign(targets, value):
                names = {target.id for target in targets if isinstance(target, ast.Name)}
                return bounds | {name: self._least(value, bounds) for name in names & self._ints}
            case ast.AugAssign(ast.Name(name) as target, op, value) if name in self._ints:
                least = self._least(ast.BinOp(target, op, value), bounds)
                counts_down = isinstance(op, ast.Sub) and ast.unparse(value) == "1"
                trusted = counts_down and bounds.get(name, 0) >= 0
                return bounds | {name: max(least, 0) if trusted else least}
        return bounds

    def _loop(self, body: list[ast.stmt], counter: Bounds, bounds: Bounds) -> Bounds | None:
        """Pass through the body until no bound falls. One that falls goes to 0, and then to −∞."""
        self._breaks.append([])
        while True:
            after = _either(bounds, self.block(body, bounds | counter)) or {}
            fallen = {n: x for n, x in after.items() if x < bounds.get(n, 0) and n not in counter}
            if not fallen:
                return _either(bounds, *self._breaks.pop())
            bounds = bounds | {name: 0 if x >= 0 else -math.inf for name, x in fallen.items()}

    def _least_count(self, values: ast.expr, bounds: Bounds) -> float:
        match values:
            case ast.Call(_, [start, _]):
                return self._least(start, bounds)
            case ast.Call(_, [_, stop, _]):
                return self._least(stop, bounds) + 1
        return 0

    def _check(self, node: ast.AST, bounds: Bounds) -> None:
        pending = [(node, bounds)]  # no recursion: a sum may have more terms than Python has stack
        while pending:
            part, known = pending.pop()
            if isinstance(part, ast.Subscript) and self._least(part.slice, known) < 0:
                cause = "the index may be negative, and C does not count from a list's end"
                raise Untranslatable(part, cause)
            if isinstance(part, ast.IfExp):
                pending += [(part.test, known), (part.body, self._given(part.test, True, known))]
                pending.append((part.orelse, self._given(part.test, False, known)))
            elif isinstance(part, ast.BoolOp):
                for operand in part.values:
                    pending.append((operand, known))
                    known = self._given(operand, isinstance(part.op, ast.And), known)
            elif not isinstance(part, ast.Name | ast.Constant):
                pending += [(child, known) for child in ast.iter_child_nodes(part)]

    def _given(self, test: ast.expr, holds: bool, bounds: Bounds) -> Bounds:
        """The bounds where `test` is known to hold, or known not to."""
        match test:
            case ast.UnaryOp(ast.Not(), operand):
                return self._given(operand, not holds, bounds)
            case ast.BoolOp(op, operands) if isinstance(op, ast.And) == holds:
                for operand in operands:
                    bounds = self._given(operand, holds, bounds)
            case ast.Compare(first, ops, rest) if holds or len(ops) == 1:
                for left, comparison, right in zip([first, *rest], ops, rest):
                    if not isinstance(comparison, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                        continue
                    rises = isinstance(comparison, ast.Lt | ast.LtE) == holds
                    strict = isinstance(comparison, ast.Lt | ast.Gt) == holds
                    match (left, right) if rises else (right, left):
                        case ast.Constant(int(low)), ast.Name(name):
                            bounds = bounds | {name: max(bounds.get(name, 0), low + strict)}
        return bounds

    def _least(self, node: ast.expr, bounds: Bounds) -> float:
        """A lower bound of an expression whose type is int."""
        match node:
            case ast.Constant(int(number)):
                return number
            case ast.Name(name):
                return self._constants.get(name, bounds.get(name, 0))
            case ast.UnaryOp(ast.USub(), operand):
                return -self._most(operand)
            case ast.BinOp(left, ast.Add(), right):
                return self._least(left, bounds) + self._least(right, bounds)
            case ast.BinOp(left, ast.Sub(), right):
                return self._least(left, bounds) - self._most(right)
            case ast.BinOp(left, ast.Mult(), right):
                factors = self._least(left, bounds), self._least(right, bounds)
                return math.prod(factors) if min(factors) >= 0 else -math.inf
            case ast.BinOp(_, ast.Mod(), right):
                return min(self._least(right, bounds), 0)
            case ast.Call(ast.Name("max"), parts):
                return max(self._least(part, bounds) for part in parts)
            case ast.Call(ast.Name("min"), parts) | ast.BoolOp(_, parts):
                return min(self._least(part, bounds) for part in parts)
            case ast.IfExp(_, yes, no):
                return min(self._least(yes, bounds), self._least(no, bounds))
        return 0

    def _most(self, node: ast.expr) -> float:
        """An upper bound, which is known of constants alone."""
        match node:
            case ast.Constant(int(number)):
                return number
            case ast.Name(name):
                return self._constants.get(name, math.inf)
        return math.inf
