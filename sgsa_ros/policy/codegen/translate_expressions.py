"""Python's expressions as C, each with its type, for `translate.py`.

The subset: numbers, variables and entries of lists; `+`, `-`, `*`; `/` with a float on one side;
`%` on ints; comparisons, `not`, `and`, `or` and `a if test else b`; `abs`, and `min` and `max` of
two; the functions of `math` that libm shares; and calls by position. A function that is neither
Python's nor in the source is taken to be written in C, and to return a double.
"""

import ast
import builtins
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

DOUBLE, INT = "double", "int"
BOOL = "bool"  # an int that is known to be 0 or 1

# As in Python, min and max keep their first argument if either is NaN, and a remainder has the
# sign of the divisor. C's own fmin, fmax and % do otherwise.
HELPERS = {
    "lesser": "static inline double lesser(double a, double b) { return b < a ? b : a; }\n",
    "greater": "static inline double greater(double a, double b) { return b > a ? b : a; }\n",
    "modulo": "static inline int modulo(int a, int b)\n"
    "{\n    return a % b != 0 && (a < 0) != (b < 0) ? a % b + b : a % b;\n}\n",
}
_RENAMED = {"min": "lesser", "max": "greater", "abs": "fabs"}
_PREDICATES = ("isfinite", "isinf", "isnan")
_OF_ONE = "abs fabs sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_OF_TWO = "min max pow atan2 copysign fmod"
_ARGUMENTS = dict.fromkeys([*_OF_ONE.split(), *_PREDICATES], 1) | dict.fromkeys(_OF_TWO.split(), 2)
_SUMS: dict[type, str] = {ast.Add: "+", ast.Sub: "-"}
_PRODUCTS: dict[type, str] = {ast.Mult: "*", ast.Div: "/"}
_COMPARISONS: dict[type, str] = {
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
    **{ast.Eq: "==", ast.NotEq: "!="},
}
_LARGEST_INT = 2**31 - 1  # of C's int, on any machine that has a 64-bit double and runs our law


class Untranslatable(NotImplementedError):
    """The source is outside the subset. That is a fault of this package, and never of a user."""

    def __init__(self, node: ast.stmt | ast.expr, cause: str) -> None:
        super().__init__(cause)
        self.line = node.lineno


class Signature(NamedTuple):
    parameters: dict[str, str]  # the C type of each
    result: str
    writes: bool  # whether the function may change a list that it is given


class Value(NamedTuple):
    """An expression in C."""

    text: str
    kind: str  # its type
    reads: bool = False  # whether it depends on what is in some list
    writes: bool = False  # whether it may change some list
    plain: bool = True  # whether it needs no brackets as an operand

    @property
    def operand(self) -> str:
        return self.text if self.plain else f"({self.text})"


def list_of(kind: str) -> str:
    return f"{kind} *"


def element_of(kind: str) -> str:
    """The type of a list's entries, or "" if `kind` is no list."""
    return kind.removesuffix(" *") if kind.endswith(" *") else ""


def literal(node: ast.expr) -> int | float:
    """A number that is written out, and that C can hold."""
    match node:
        case ast.UnaryOp(ast.USub(), operand):
            return -literal(operand)
        case ast.Constant(int(whole)) if whole <= _LARGEST_INT:
            return int(whole)  # True is 1
        case ast.Constant(float(number)) if math.isfinite(number):
            return number
    raise Untranslatable(node, "a constant must be a finite float, or an int that fits in 32 bits")


def require_fit(node: ast.stmt | ast.expr, given: str, wanted: str) -> None:
    """Refuse a value of the type `given` where C would change it to make it a `wanted`."""
    if given == DOUBLE and wanted == INT:
        raise Untranslatable(node, "C would cut this float to an int; write 0.0 for a float's 0")
    if given != wanted and (element_of(given) or element_of(wanted)):
        raise Untranslatable(node, f"a `{wanted}` is needed here, and this is a `{given}`")


def in_any_order(node: ast.stmt | ast.expr, values: Sequence[Value]) -> None:
    """Refuse operands whose order matters: Python goes from left to right, and C as it likes."""
    if any(value.writes for value in values) and sum(value.reads for value in values) > 1:
        cause = "a call changes a list that another part may read; give the call its own line"
        raise Untranslatable(node, cause)


def _made_of(parts: Sequence[Value], text: str, kind: str, plain: bool = False) -> Value:
    reads, writes = any(part.reads for part in parts), any(part.writes for part in parts)
    return Value(text, kind, reads, writes, plain)


def _common(values: Sequence[Value]) -> str:
    """The type of arithmetic on these numbers."""
    return DOUBLE if any(value.kind == DOUBLE for value in values) else INT


class Expressions:
    """The expressions of one function. `read` gathers the variables that they use."""

    def __init__(
        self,
        kind_of: Callable[[ast.Name], str],
        constants: set[str],
        own: set[str],
        functions: Mapping[str, Signature],
    ) -> None:
        """`kind_of` gives the type of a name that is read.

        `constants` are those of the module that the function sees, and `own` is all that it binds.
        """
        self._kind_of, self._functions = kind_of, functions
        self._constants, self._own = constants, own
        self.read: set[str] = set()

    def number(self, node: ast.expr) -> Value:
        value = self._value(node)
        if element_of(value.kind):
            raise Untranslatable(node, "a list can only be indexed, unpacked or passed on")
        return value

    def integer(self, node: ast.expr) -> Value:
        value = self.number(node)
        require_fit(node, value.kind, INT)
        return value

    def array(self, node: ast.expr) -> Value:
        value = self._value(node)
        if not element_of(value.kind):
            raise Untranslatable(node, "a list is needed here, and this is a number")
        return value

    def entry(self, node: ast.Subscript) -> Value:
        """The place of an entry. Finding it does not read what is there."""
        array, index = self.array(node.value), self.integer(node.slice)
        in_any_order(node, [array, index])
        text = f"{array.operand}[{index.text}]"
        return _made_of([array, index], text, element_of(array.kind), plain=True)

    def truth(self, node: ast.expr) -> Value:
        """An expression of which it only matters whether it is zero."""
        match node:
            case ast.BoolOp(op, operands):
                return self._joined(op, list(map(self.truth, operands)))
            case ast.Call(ast.Name(name), arguments, []) if name in _PREDICATES:
                return self._call(node, name, arguments)
        return self.number(node)

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant():
                number = literal(node)
                return Value(repr(number), INT if isinstance(number, int) else DOUBLE)
            case ast.Name(name):
                self.read.add(name)
                return Value(name, self._kind_of(node))
            case ast.Subscript():
                return self.entry(node)._replace(reads=True)
            case ast.Call(ast.Name(name), arguments, []):
                call = self._call(node, name, arguments)
                # C's predicates may give any number but 0 for true.
                return _made_of([call], f"{call.text} != 0", BOOL) if name in _PREDICATES else call
            case ast.UnaryOp(ast.USub(), operand):
                value = self.number(operand)
                return _made_of([value], f"-{value.operand}", _common([value]))
            case ast.UnaryOp(ast.Not(), operand):
                value = self.truth(operand)
                return _made_of([value], f"!{value.operand}", BOOL)
            case ast.BinOp(left, ast.Mod(), right):
                pair = [self.number(left), self.number(right)]
                if _common(pair) == DOUBLE:
                    raise Untranslatable(node, "C has `%` for ints only; use fmod")
                in_any_order(node, pair)
                return _made_of(pair, f"modulo({pair[0].text}, {pair[1].text})", INT, plain=True)
            case ast.BinOp(_, op) if type(op) in _SUMS or type(op) in _PRODUCTS:
                return self._chain(node, _SUMS if type(op) in _SUMS else _PRODUCTS)
            case ast.BoolOp():
                return self._first_to_decide(node)
            case ast.Compare(_, ops) if all(type(op) in _COMPARISONS for op in ops):
                return self._comparison(node)
            case ast.IfExp():
                return self._choice(node)
        raise Untranslatable(node, "this form of expression is not in the subset")

    def _chain(self, node: ast.expr, family: Mapping[type, str]) -> Value:
        """A sum or a product, by a loop: it may have more terms than Python has stack."""
        steps, left = [], node
        while isinstance(left, ast.BinOp) and type(left.op) in family:
            steps.append((family[type(left.op)], left.right))
            left = left.left
        terms = [self.number(left)]
        texts, kind = [terms[0].operand], terms[0].kind
        for sign, right in reversed(steps):
            terms.append(term := self.number(right))
            kind = DOUBLE if DOUBLE in (kind, term.kind) else INT
            if sign == "/" and kind == INT:
                raise Untranslatable(node, "C rounds a ratio of two ints; make one of them a float")
            texts += [sign, term.operand]
        in_any_order(node, terms)
        return _made_of(terms, " ".join(texts), kind)

    def _comparison(self, node: ast.Compare) -> Value:
        sides = list(map(self.number, [node.left, *node.comparators]))
        if any(side.writes for side in sides[1:-1]):
            raise Untranslatable(node, "C would make the call in the middle twice")
        in_any_order(node, sides)
        pairs = zip(sides, node.ops, sides[1:])
        texts = (f"{a.operand} {_COMPARISONS[type(op)]} {b.operand}" for a, op, b in pairs)
        return _made_of(sides, " && ".join(texts), BOOL)

    def _joined(self, op: ast.boolop, values: Sequence[Value]) -> Value:
        sign = " && " if isinstance(op, ast.And) else " || "
        return _made_of(values, sign.join(value.operand for value in values), BOOL)

    def _first_to_decide(self, node: ast.BoolOp) -> Value:
        """Python's `and` and `or` give one of their operands, where C's give 0 or 1."""
        values = list(map(self.number, node.values))
        if all(value.kind == BOOL for value in values):
            return self._joined(node.op, values)
        *earlier, result = values
        for value in reversed(earlier):
            if value.writes:
                raise Untranslatable(node, "C would make the call before `and` or `or` twice")
            yes, no = (result, value) if isinstance(node.op, ast.And) else (value, result)
            text = f"{value.operand} ? {yes.operand} : {no.operand}"
            result = _made_of([yes, no], text, _common([yes, no]))
        return result

    def _choice(self, node: ast.IfExp) -> Value:
        test, yes, no = self.truth(node.test), self._value(node.body), self._value(node.orelse)
        kind = yes.kind if element_of(yes.kind) else _common([yes, no])
        require_fit(node, no.kind, kind)
        return _made_of([test, yes, no], f"{test.operand} ? {yes.operand} : {no.operand}", kind)

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Value:
        if {name, _RENAMED.get(name)} & (self._own | self._constants):
            raise Untranslatable(node, f"a variable hides the function `{name}`")
        signature = self._functions.get(name)
        if not signature and (hasattr(math, name) or hasattr(builtins, name)):
            return self._library_call(node, name, list(map(self.number, arguments)))
        values = list(map(self._value, arguments))
        in_any_order(node, values)
        if signature and len(values) != len(signature.parameters):
            raise Untranslatable(node, f"`{name}` takes {len(signature.parameters)} arguments")
        for value, wanted in zip(values, signature.parameters.values() if signature else ()):
            require_fit(node, value.kind, wanted)
        lists = [value.text for value in values if element_of(value.kind)]
        writes = bool(lists) and (not signature or signature.writes)
        if writes and self._constants.intersection(lists):
            raise Untranslatable(node, f"`{name}` may change a constant list")
        text = f"{name}({', '.join(value.text for value in values)})"
        call = _made_of(values, text, signature.result if signature else DOUBLE, plain=True)
        return call._replace(reads=call.reads or bool(lists), writes=call.writes or writes)

    def _library_call(self, node: ast.expr, name: str, values: Sequence[Value]) -> Value:
        if _ARGUMENTS.get(name) != len(values):
            cause = f"C has no function that is the same as `{name}` with these arguments"
            raise Untranslatable(node, cause)
        in_any_order(node, values)
        text = f"{_RENAMED.get(name, name)}({', '.join(value.text for value in values)})"
        if name in _PREDICATES:
            if _common(values) == INT:
                raise Untranslatable(node, f"C's `{name}` takes no int")
            return _made_of(values, text, INT, plain=True)
        if name in _RENAMED and _common(values) == INT:  # a double holds any int exactly
            return _made_of(values, f"(int){text}", INT, plain=True)
        return _made_of(values, text, DOUBLE, plain=True)
