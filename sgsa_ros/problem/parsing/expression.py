"""A whitelisted walk from a syntax tree to a SymPy expression. Nothing is evaluated as code."""

import ast
import functools
import graphlib
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from sgsa_ros.problem.parsing import limits, syntax
from sgsa_ros.problem.parsing.document import ProblemFileError, suggest
from sgsa_ros.problem.symbolic import non_smooth

FUNCTION_NAMES = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "exp", "log", "sqrt"),
)


class tanh(sp.tanh):
    """SymPy's asks if it is real by expanding its argument, in time exponential in the depth."""

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_real or None

    _eval_is_finite = _eval_is_real

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 - self**2


_FUNCTIONS = {name: getattr(sp, name) for name in FUNCTION_NAMES} | {"ln": sp.log, "tanh": tanh}
_FUNCTIONS |= {"arc" + name: _FUNCTIONS["a" + name] for name in ("sin", "cos", "tan", "tan2")}
NON_SMOOTH = {
    "abs": non_smooth.Magnitude,
    "sign": non_smooth.Signum,
    "max": non_smooth.Maximum,
    "min": non_smooth.minimum,
}
_FUNCTIONS |= NON_SMOOTH
_INSTEAD = {
    **dict.fromkeys(("clip", "sat"), "write min(max(x, low), high), or give `input_limits`"),
    **dict.fromkeys(("mod", "wrap"), "list a state that wraps in `angles`"),
    **dict.fromkeys(("floor", "ceil"), "use a smooth stand-in such as tanh"),
    **dict.fromkeys(("d", "der", "diff", "dot"), syntax.rate_hint()[2:]),
}
_INPUTS = frozenset(sp.symbols(f"u:{limits.INPUTS}"))
_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_EXACT_BITS = 4096  # of a numerator or denominator
_POWER_BITS = 2**20  # of an exact power that SymPy may work out before it is refused
_NOTHING = sp.Float("1e-10000")  # to add a smaller number, SymPy would ask for all its digits

Scope = Mapping[str, sp.Expr]


def read_expression(text: object, scope: Scope, key: str) -> sp.Expr:
    """The expression that `text` spells, over the names in `scope`."""
    if not isinstance(text, str):
        raise ProblemFileError(key, "must be one expression, not a list or a mapping")
    tree, words = syntax.parse(text, key)
    return _Builder(words, _CONSTANTS | dict(scope), key).build(tree, 0)


def read_number(text: object, scope: Scope, key: str) -> float:
    """A constant expression such as `-pi/2` or `2*radius`."""
    value = read_expression(text, scope, key)
    if value.free_symbols:
        raise ProblemFileError(
            key,
            "must be a constant: it cannot depend on a state, an input, a parameter, "
            "a disturbance or goal(...)",
        )
    return float(value)


def read_definitions(texts: Mapping[str, object], scope: Scope) -> dict[str, sp.Expr]:
    """`scope` extended by the `define` section, whose entries may come in any order."""
    uses = {
        name: sorted(set(syntax.parse(str(text), f"define.{name}")[1].values()) & texts.keys())
        if isinstance(text, str)
        else []
        for name, text in texts.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise ProblemFileError(
            f"define.{cycle[0]}", f"is part of a cycle: {' -> '.join(cycle)}"
        ) from None
    extended = dict(scope)
    for name in order:
        extended[name] = read_expression(texts[name], extended, f"define.{name}")
    return extended


def measure(expression: sp.Basic, seen: dict[int, tuple[int, int]]) -> tuple[int, int]:
    """Nodes and depth of the expanded tree, in time linear in its distinct parts."""
    if id(expression) not in seen:
        parts = [measure(part, seen) for part in expression.args]
        depth = max((part[1] for part in parts), default=0)
        seen[id(expression)] = 1 + sum(part[0] for part in parts), 1 + depth
    return seen[id(expression)]


@dataclass
class _Builder:
    words: dict[str, str]
    scope: Scope
    key: str

    def build(self, node: ast.expr, depth: int) -> sp.Expr:
        self._check_size(0, depth)
        match node:
            case ast.Name(id=word):
                return self._checked(self._word(self.words[word]))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self.build(operand, depth + 1)
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = self._chain(node, ast.Add, ast.Sub, depth)
                return self._checked(sp.Add(*(sign * term for sign, term in terms)))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                factors = self._chain(node, ast.Mult, ast.Div, depth)
                return self._checked(sp.Mul(*(factor**sign for sign, factor in factors)))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                base, exponent = self.build(left, depth + 1), self.build(right, depth + 1)
                self._check_exponent(exponent)
                return self._checked(self._power(base, exponent))
            case ast.Call(func=ast.Name(id=word), args=arguments, keywords=[]):
                return self._checked(self._call(self.words[word], arguments, depth))
            case ast.Tuple():
                raise ProblemFileError(
                    self.key, "has a stray comma; a decimal number needs a point"
                )
        raise ProblemFileError(self.key, "is not plain arithmetic")

    def _chain(
        self, node: ast.expr, plus: type, minus: type, depth: int
    ) -> list[tuple[int, sp.Expr]]:
        """The operands of `a + b - c` or `a * b / c` with their signs, without recursion."""
        parts = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, plus | minus):
            parts.append((1 if isinstance(node.op, plus) else -1, node.right))
            node = node.left
        built = [(sign, self.build(part, depth + 1)) for sign, part in [(1, node), *parts[::-1]]]
        if minus is ast.Div and (-1, 0) in built:
            raise ProblemFileError(self.key, "divides by zero")
        return built

    def _word(self, word: str) -> sp.Expr:
        if word in self.scope:
            return self.scope[word]
        if syntax.is_name(word):
            raise ProblemFileError(self.key, f"unknown name '{word}'{self._hint(word)}")
        if float(word) > limits.MAGNITUDE:
            raise ProblemFileError(
                self.key, f"{word[:30]} is larger than the limit of {limits.MAGNITUDE:g}"
            )
        return sp.Rational(repr(float(word)))

    def _hint(self, word: str) -> str:
        if word in _FUNCTIONS:
            return f"; call it as {word}(...)"
        stems = {word.removesuffix(end) for end in ("_dot", "dot", "_rate")}
        stems |= {word.removeprefix(start) for start in ("d", "d_", "delta_", "Δ")}
        inputs = {name for name, value in self.scope.items() if value in _INPUTS}
        hint = suggest(word, filter(syntax.is_name, self.scope))
        return hint + syntax.rate_hint(min(stems & inputs)) if stems & inputs else hint

    def _goal(self, arguments: list[ast.expr]) -> sp.Expr:
        """The scope holds each `goal(name)` under that spelling."""
        match arguments:
            case [ast.Name(id=word)] if f"goal({self.words[word]})" in self.scope:
                return self.scope[f"goal({self.words[word]})"]
        raise ProblemFileError(self.key, "goal(...) takes the name of one state or input")

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """An exact root of a long fraction would have SymPy factorise it, so round that one."""
        if base.is_Rational and exponent.is_Rational and not exponent.is_Integer and base > 0:
            return sp.Rational(str(sp.Pow(base, exponent, evaluate=False).evalf(60)))
        if exponent.free_symbols and base.is_number and float(base) <= 0:
            raise ProblemFileError(
                self.key, "raises a number that is not positive to a variable power"
            )
        self._check_hidden_powers(exponent)
        return base**exponent

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> sp.Expr:
        if name == "goal":
            return self._goal(arguments)
        if name.lower() in _INSTEAD and name not in self.scope:
            raise ProblemFileError(
                self.key, f"there is no function '{name}'; {_INSTEAD[name.lower()]}"
            )
        if name not in _FUNCTIONS:
            hint = f"; write {name}*(...)" if name in self.scope else suggest(name, _FUNCTIONS)
            raise ProblemFileError(self.key, f"unknown function '{name}'{hint}")
        values = [self.build(argument, depth + 1) for argument in arguments]
        if name in ("min", "max") and len(values) >= 2:
            self._check_size(0, depth + len(values))
            return functools.reduce(_FUNCTIONS[name], values)
        count = 2 if name.endswith(("tan2", "min", "max")) else 1
        if len(arguments) != count:
            raise ProblemFileError(self.key, f"{name} takes {count} argument{'s' * (count - 1)}")
        if name == "exp":
            self._check_hidden_powers(values[0])
        return _FUNCTIONS[name](*values)

    def _checked(self, value: sp.Expr) -> sp.Expr:
        self._check_size(*measure(value, {}))
        if value.has(sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ProblemFileError(self.key, "has a part that is not a finite real number")
        for part in sp.Mul.make_args(value):
            if part.is_Pow:
                self._check_exponent(part.exp)
        for number in value.atoms(sp.Rational):
            if abs(number) > limits.MAGNITUDE or number.q.bit_length() > _EXACT_BITS:
                raise ProblemFileError(
                    self.key, f"has a number past the limit of {limits.MAGNITUDE:g}"
                )
        if not value.free_symbols:
            number = value.evalf()
            if not (number.is_Number and abs(number) <= limits.MAGNITUDE):
                cause = f"has a part that is not real, or past the limit of {limits.MAGNITUDE:g}"
                raise ProblemFileError(self.key, cause)
            if abs(number) < _NOTHING:
                return sp.S.Zero
        return value

    def _check_hidden_powers(self, exponent: sp.Expr) -> None:
        """Within an exponent, SymPy turns k·log(b) into log(bᵏ), and works bᵏ out exactly."""
        terms = sp.Add.make_args(exponent)
        for product in exponent.atoms(sp.Mul):
            logs = [factor for factor in product.args if isinstance(factor, sp.log)]
            if not logs or (product in terms and (product / logs[0]).free_symbols):
                continue
            numbers = sp.Mul(*logs).atoms(sp.Rational)
            bits = max((max(abs(n.p), n.q).bit_length() for n in numbers), default=0)
            if abs(power := product.as_coeff_Mul()[0]) * bits > _POWER_BITS:
                self._check_exponent(power)

    def _check_exponent(self, exponent: sp.Expr) -> None:
        if not exponent.free_symbols and abs(float(exponent)) > limits.EXPONENT:
            cause = f"the exponent {float(exponent):g} is past the limit of {limits.EXPONENT}"
            raise ProblemFileError(self.key, cause)

    def _check_size(self, nodes: int, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            raise ProblemFileError(
                self.key, f"is nested past the limit of {limits.EXPRESSION_DEPTH} levels"
            )
        if nodes > limits.EXPRESSION_NODES:
            raise ProblemFileError(
                self.key, f"expands past the limit of {limits.EXPRESSION_NODES:,} terms"
            )
