"""The law's own Python source as C99, so that both run one definition of the mathematics.

Wherever the Python returns, the C gives the same numbers. Whatever cannot be translated so raises
`Untranslatable`, which quotes the line. The subset is:

- At the top level: constants, imports, and functions that are annotated with `float`, `int`,
  `list[float]` and `list[int]`, and return a number.
- Assignments, `if`, `break`, `return`, calls, and the expressions of `translate_expressions.py`.
  A variable keeps the type of its first value, so one that begins as an int never takes a float.
- `for` over `range(stop)`, `range(start, stop)`, `range(start, stop, -1)`, or a tuple (0, 1, ...),
  which Python starts sooner. The loop's variable belongs to the loop alone.
- Flat lists, made as `[a, b]`, `[0] * size` or `[0.0] * size`. Each has one name, and lasts to the
  end of the block that made it. An index is never negative: see `translate_indices.py`.

Two things cannot be seen in the source, and are left to its author. An int must fit in 32 bits. An
int that is stored as a float may give a zero the other sign.
"""

import ast
import functools
from collections.abc import Iterable, Mapping

from sgsa_ros.policy.codegen.translate_expressions import (
    DOUBLE,
    HELPERS,
    INT,
    Expressions,
    Signature,
    Untranslatable,
    Value,
    element_of,
    in_any_order,
    list_of,
    literal,
    require_fit,
)
from sgsa_ros.policy.codegen.translate_indices import check_indices
from sgsa_ros.problem.symbolic.codegen import indent

__all__ = ["PRELUDE", "Untranslatable", "translate"]

PRELUDE = "".join(HELPERS.values())  # the C that must come before any translation
_TYPES = {"float": DOUBLE, "int": INT, "list[float]": list_of(DOUBLE), "list[int]": list_of(INT)}
_UPDATES: dict[type, str] = {ast.Add: "+=", ast.Sub: "-=", ast.Mult: "*=", ast.Div: "/="}
_KEPT = 64  # translations: the levels of a grid solver share one, and so do repeated runs


def translate(source: str, sizes: Mapping[str, int]) -> str:
    """Every function and constant of `source`, as C.

    A C array has a fixed size, so that of a list may depend only on the source's whole constants
    and on the parameters in `sizes`, which gives the largest value that each of those takes.
    """
    return _translate(source, tuple(sizes.items()))


@functools.lru_cache(_KEPT)
def _translate(source: str, sizes: tuple[tuple[str, int], ...]) -> str:
    try:
        return "\n".join(_Module(ast.parse(source), dict(sizes)).lines()) + "\n"
    except Untranslatable as error:
        line = source.split("\n")[error.line - 1].strip()
        error.args = (f"`{line:.120}` cannot be translated to C: {error}",)
        raise


class _Module:
    """What every function may use: the constants, and the signatures of the other functions."""

    def __init__(self, tree: ast.Module, sizes: Mapping[str, int]) -> None:
        self.sizes = sizes
        self.kinds: dict[str, str] = {}  # the C type of each constant
        self.whole: dict[str, int] = {}  # the value of each constant that is an int
        self._declarations: list[str] = []
        self._functions: dict[str, ast.FunctionDef] = {}
        for node in tree.body:
            self._read(node)
        writers = _writers(self._functions)
        self.signatures = {
            name: _signature(node, name in writers) for name, node in self._functions.items()
        }

    def lines(self) -> list[str]:
        functions = [_Function(node, self) for node in self._functions.values()]
        lines = self._declarations + [function.head + ";" for function in functions]
        return lines + [line for function in functions for line in ["", *function.lines()]]

    def _read(self, node: ast.stmt) -> None:
        match node:
            case ast.FunctionDef(name) | ast.Assign([ast.Name(name)]) if (
                name in self.kinds or name in self._functions
            ):
                raise Untranslatable(node, f"`{name}` is defined twice")
            case ast.FunctionDef():
                self._functions[node.name] = node
            case ast.Assign([ast.Name(name)], ast.List(entries)) if entries:
                self.kinds[name] = list_of(DOUBLE)
                texts = ", ".join(repr(literal(entry)) for entry in entries)
                self._declarations.append(f"static const double {name}[] = {{{texts}}};")
            case ast.Assign([ast.Name(name)], value):
                number = literal(value)
                self.kinds[name] = INT if isinstance(number, int) else DOUBLE
                if isinstance(number, int):
                    self.whole[name] = number
                self._declarations.append(f"static const {self.kinds[name]} {name} = {number!r};")
            case ast.ImportFrom(_, names) if not any(name.asname for name in names):
                pass
            case ast.Expr(ast.Constant(str())) | ast.If(ast.Name("TYPE_CHECKING"), _, []):
                pass
            case _:
                cause = "only constants, functions and plain `from` imports may be at the top level"
                raise Untranslatable(node, cause)


def _signature(node: ast.FunctionDef, writes: bool) -> Signature:
    given = node.args
    extras = given.posonlyargs, given.kwonlyargs, given.vararg, given.kwarg, given.defaults
    if any(extras) or node.decorator_list:
        raise Untranslatable(node, "a function has plain parameters only, and no decorator")
    annotations = [node.returns, *(parameter.annotation for parameter in given.args)]
    result, *kinds = (_TYPES.get(ast.unparse(text), "") if text else "" for text in annotations)
    if result not in (INT, DOUBLE) or not all(kinds):
        cause = f"a function returns a float or an int, and takes only {', '.join(_TYPES)}"
        raise Untranslatable(node, cause)
    return Signature(dict(zip((parameter.arg for parameter in given.args), kinds)), result, writes)


def _writers(functions: Mapping[str, ast.FunctionDef]) -> set[str]:
    """The functions that may change a list of their caller's, themselves or through another."""
    writers: set[str] = set()
    lends_to: dict[str, set[str]] = {name: set() for name in functions}
    for name, function in functions.items():
        parameters = function.args.args
        lists = {p.arg for p in parameters if isinstance(p.annotation, ast.Subscript)}
        for node in ast.walk(function):
            match node:
                case ast.Subscript(ast.Name(array), _, ast.Store()) if array in lists:
                    writers.add(name)
                case ast.Call(ast.Name(callee), arguments):
                    if any(lists & _names_passed(argument) for argument in arguments):
                        lends_to[name].add(callee)
    writers |= set().union(*lends_to.values()) - set(functions)  # those written in C
    while more := {name for name, callees in lends_to.items() if callees & writers} - writers:
        writers |= more
    return writers


def _names_passed(argument: ast.expr) -> set[str]:
    if isinstance(argument, ast.IfExp):
        return _names_passed(argument.body) | _names_passed(argument.orelse)
    return {argument.id} if isinstance(argument, ast.Name) else set()


def _names(nodes: Iterable[ast.AST], use: type = ast.expr_context) -> set[str]:
    """The variables in `nodes`; with `ast.Store`, only those that are assigned."""
    parts = (part for node in nodes for part in ast.walk(node))
    return {part.id for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, use)}


def _always_returns(body: list[ast.stmt]) -> bool:
    if body and isinstance(last := body[-1], ast.If):
        return _always_returns(last.body) and _always_returns(last.orelse)
    return bool(body) and isinstance(body[-1], ast.Return)


class _Function:
    """The statements of one function.

    Its numbers are declared at its top, since Python's last to its end. Its lists and its loops'
    variables are declared where they are made, so C forgets them at the end of that block.
    """

    def __init__(self, node: ast.FunctionDef, module: _Module) -> None:
        self._node, self._signature = node, module.signatures[node.name]
        parameters, assigned = self._signature.parameters, _names(node.body, ast.Store)
        own = assigned | set(parameters)  # in Python these hide the module's names throughout
        self._whole = {name: n for name, n in module.whole.items() if name not in own}
        self._sizes = {name: n for name, n in module.sizes.items() if name not in assigned}
        self._constants = set(module.kinds) - own
        self._assigned = assigned
        self._kinds = {name: module.kinds[name] for name in self._constants} | parameters
        self._numbers: dict[str, str] = {}  # those that are declared at the top
        self._scoped: set[str] = set()  # every list and loop variable so far
        self._expressions = Expressions(self._kind_of, self._constants, own, module.signatures)
        texts = (f"{kind} {name}".replace("* ", "*") for name, kind in parameters.items())
        self.head = f"static {self._signature.result} {node.name}({', '.join(texts) or 'void'})"

    def lines(self) -> list[str]:
        statements = self._node.body[ast.get_docstring(self._node) is not None :]
        body = self._block(statements)
        if not _always_returns(statements):
            raise Untranslatable(self._node, "the function must end with a `return`")
        variables = self._signature.parameters | self._numbers
        ints = {name for name, kind in variables.items() if kind == INT}
        check_indices(statements, ints, self._whole)
        head = [f"{kind} {name} = 0;" for name, kind in self._numbers.items()]
        head += [f"(void){name};" for name in variables if name not in self._expressions.read]
        return [self.head, "{", *indent(head), *body, "}"]

    @functools.cached_property
    def _every_name(self) -> set[str]:
        return _names([self._node])

    def _kind_of(self, node: ast.Name) -> str:
        """In a loop, a variable may be read above the line that sets it. It is then a float."""
        if node.id in self._kinds:
            return self._kinds[node.id]
        if node.id in self._assigned and node.id not in self._scoped:
            return self._target(node, DOUBLE).kind
        scope = "a list or a loop's variable ends with its block"
        raise Untranslatable(node, f"`{node.id}` is not defined here ({scope})")

    def _block(self, nodes: list[ast.stmt]) -> list[str]:
        outer = self._scoped & self._kinds.keys()
        lines = indent(line for node in nodes for line in self._statement(node))
        for name in self._scoped - outer:
            self._kinds.pop(name, None)
        return lines

    def _statement(self, node: ast.stmt) -> list[str]:
        number = self._expressions.number
        match node:
            case ast.Assign([ast.Tuple(names)], ast.Name() as vector):
                if not all(isinstance(name, ast.Name) for name in names):
                    raise Untranslatable(node, "a list is unpacked into plain names only")
                array = self._expressions.array(vector)
                kind = element_of(array.kind)
                entries = (Value(f"{array.text}[{i}]", kind) for i in range(len(names)))
                return [self._assignment([name], entry) for name, entry in zip(names, entries)]
            case ast.Assign([ast.Name() as name], ast.List(parts)) if parts:
                return [self._list(name, parts, len(parts))]
            case ast.Assign([ast.Name() as name], ast.BinOp(ast.List([zero]), ast.Mult(), size)):
                if repr(literal(zero)) not in ("0", "0.0"):
                    raise Untranslatable(node, "C fills an array with zeros only; use a loop")
                return [self._list(name, [zero], self._size(size))]
            case ast.Assign(targets, value):
                return [self._assignment(targets, number(value))]
            case ast.AugAssign(target, op, value) if type(op) in _UPDATES:
                old, change = number(target), number(value)
                in_any_order(node, [old, change])
                self._target(target, DOUBLE if isinstance(op, ast.Div) else change.kind)
                return [f"{old.text} {_UPDATES[type(op)]} {change.text};"]
            case ast.If(test, body, otherwise):
                lines = [f"if ({self._expressions.truth(test).text}) {{", *self._block(body)]
                return [*lines, *(["} else {", *self._block(otherwise)] if otherwise else []), "}"]
            case ast.For(ast.Name() as counter, values, body, []):
                return self._loop(counter, values, body)
            case ast.Break():
                return ["break;"]
            case ast.Return(ast.expr() as value):
                result = number(value)
                require_fit(node, result.kind, self._signature.result)
                return [f"return {result.text};"]
            case ast.Expr(ast.Call() as call):
                return [f"{number(call).text};"]
        raise Untranslatable(node, "this form of statement is not in the subset")

    def _assignment(self, targets: list[ast.expr], value: Value) -> str:
        if len(targets) > 1 and not all(isinstance(target, ast.Name) for target in targets):
            raise Untranslatable(targets[0], "C assigns in another order; use separate lines")
        places = [self._target(target, value.kind) for target in targets]
        in_any_order(targets[0], [*places, value])
        return " = ".join(part.text for part in [*places, value]) + ";"

    def _target(self, node: ast.expr, kind: str) -> Value:
        """The place that takes a number of this `kind`. A new variable is declared by that."""
        match node:
            case ast.Name(name) if name in self._scoped:
                raise Untranslatable(node, f"`{name}` is a list or a loop's variable")
            case ast.Name(name):
                if name not in self._kinds:
                    self._kinds[name] = self._numbers[name] = DOUBLE if kind == DOUBLE else INT
                place = Value(name, self._kinds[name])
            case ast.Subscript(ast.Name(name)) if name not in self._constants:
                place = self._expressions.entry(node)
            case _:
                cause = "only a variable, or an entry of a list that is no constant, is assigned"
                raise Untranslatable(node, cause)
        require_fit(node, kind, place.kind)
        return place

    def _declare(self, name: ast.Name, kind: str) -> None:
        """Make a list or a loop's variable. In C a second one would only hide the first."""
        if name.id in self._kinds:
            raise Untranslatable(name, f"the name `{name.id}` is already in use")
        self._kinds[name.id] = kind
        self._scoped.add(name.id)

    def _list(self, name: ast.Name, parts: list[ast.expr], size: int) -> str:
        entries = list(map(self._expressions.number, parts))
        in_any_order(name, entries)
        kind = DOUBLE if any(entry.kind == DOUBLE for entry in entries) else INT
        self._declare(name, list_of(kind))
        texts = ", ".join(entry.text for entry in entries)
        return f"{kind} {name.id}[{max(size, 1)}] = {{{texts}}};"  # C has no empty array

    def _size(self, node: ast.expr) -> int:
        """The most that a list's size can be. Sums and products grow with each of their terms."""
        match node:
            case ast.Constant(int(size)):
                return size
            case ast.Name(name) if (size := (self._sizes | self._whole).get(name, -1)) >= 0:
                return size
            case ast.BinOp(left, ast.Add(), right):
                return self._size(left) + self._size(right)
            case ast.BinOp(left, ast.Mult(), right):
                return self._size(left) * self._size(right)
        raise Untranslatable(node, "a list's size must be made of sums and products of constants")

    def _loop(self, counter: ast.Name, values: ast.expr, body: list[ast.stmt]) -> list[str]:
        i, bounds, down = counter.id, *_range(values)
        start, stop = map(self._expressions.integer, bounds)
        first, end = f"{i} = {start.text}", stop.text if stop.plain else f"({stop.text})"
        # Python works out where to stop once, and C before every pass.
        changing = _names(bounds[1:]) & self._assigned
        if stop.reads or (changing and changing & _names(body, ast.Store)):
            end = f"{i}_stop"
            while end in self._every_name:
                end += "_"
            first += f", {end} = {stop.text}"
        self._declare(counter, INT)
        lines = self._block(body)
        del self._kinds[i]
        step = f"{i} > {end}; {i}--" if down else f"{i} < {end}; {i}++"
        return [f"for (int {first}; {step}) {{", *lines, "}"]


def _range(values: ast.expr) -> tuple[list[ast.expr], bool]:
    """Where a loop starts and stops, and whether it counts down."""
    match values:
        case ast.Call(ast.Name("range"), [stop], []):
            return [ast.Constant(0), stop], False
        case ast.Call(ast.Name("range"), [start, stop], []):
            return [start, stop], False
        case ast.Call(ast.Name("range"), [start, stop, step], []) if ast.unparse(step) == "-1":
            return [start, stop], True
        case ast.Tuple(counts) if ast.unparse(values) == str(tuple(range(len(counts)))):
            return [ast.Constant(0), ast.Constant(len(counts))], False
    cause = "a loop is over a range with no step or a step of -1, or over a tuple (0, 1, ...)"
    raise Untranslatable(values, cause)
