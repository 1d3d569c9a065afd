"""The law's own Python source as C99, so that both run one definition of the mathematics.

The subset: annotated functions of floats, ints and flat lists of fixed size; assignments, `if`,
`for` over a range or over (0, 1, ...), which Python starts sooner; `break`, `return`, arithmetic,
comparisons and calls. A variable takes the type of the first value that it is given.
"""

import ast
from collections.abc import Mapping

from sgsa_ros.problem.codegen import indent

PRELUDE = """\
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }
"""
_TYPES = {"float": "double", "int": "int", "list[float]": "double *", "list[int]": "int *"}
_CALLS = {"min": "lesser", "max": "greater", "abs": "fabs"}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.USub: "-", ast.Not: "!"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "&&", ast.Or: "||", ast.Mod: "%"},
}


def translate(source: str, sizes: Mapping[str, int]) -> str:
    """Every function and constant of `source`. Its whole constants and `sizes` size its lists."""
    body = ast.parse(source).body
    functions = [node for node in body if isinstance(node, ast.FunctionDef)]
    types = {node.name: _TYPES[_text(node.returns)] for node in functions}
    lines, sizes = [], dict(sizes)
    for node in body:
        if isinstance(node, ast.Assign):
            name, value = _text(node.targets[0]), ast.literal_eval(node.value)
            types[name] = "int" if isinstance(value, int) else "double"
            if isinstance(value, int):
                sizes[name] = value
            elif isinstance(value, list):
                name, value = f"{name}[]", f"{{{', '.join(map(repr, value))}}}"
            lines.append(f"static const {types[_text(node.targets[0])]} {name} = {value};")
    writers = [_Function(node, types, sizes) for node in functions]
    lines += [writer.signature + ";" for writer in writers[:-1]]
    return "\n".join(lines + [line for writer in writers for line in ["", *writer.lines()]]) + "\n"


def _text(node: ast.expr | None) -> str:
    assert node is not None
    return ast.unparse(node)


class _Function:
    def __init__(self, node: ast.FunctionDef, known: dict[str, str], sizes: Mapping[str, int]):
        self.node, self.sizes = node, sizes
        self.parameters = {a.arg: _TYPES[_text(a.annotation)] for a in node.args.args}
        names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
        assigned = {name.id for name in names if isinstance(name.ctx, ast.Store)}
        outer = {name: kind for name, kind in known.items() if name not in assigned}
        self.types = {**outer, **self.parameters}
        self.locals: dict[str, str] = {}
        self.read: set[str] = set()
        parameters = (f"{kind} {name}".replace("* ", "*") for name, kind in self.parameters.items())
        self.signature = f"static {known[node.name]} {node.name}({', '.join(parameters)})"

    def lines(self) -> list[str]:
        body = self.block(self.node.body[bool(ast.get_docstring(self.node)) :])
        names = [*self.parameters, *self.locals]
        head = [f"{kind} {name} = 0;" for name, kind in self.locals.items()]
        head += [f"(void){name};" for name in names if name not in self.read]
        return [self.signature, "{", *indent(head), *body, "}"]

    def block(self, nodes: list[ast.stmt]) -> list[str]:
        return indent(line for node in nodes for line in self.statement(node))

    def statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Assign([ast.Tuple(names)], ast.Name(vector)):
                self.read.add(vector)
                return [f"{self.target(x, 'double')} = {vector}[{i}];" for i, x in enumerate(names)]
            case ast.Assign([ast.Name(name)], ast.List(entries)):
                return [self.array(name, entries, len(entries))]
            case ast.Assign([ast.Name(name)], ast.BinOp(ast.List(zero), ast.Mult(), size)):
                return [self.array(name, zero, eval(_text(size), dict(self.sizes)))]
            case ast.Assign(targets, value):
                sides = [self.target(target, self.kind(value)) for target in targets]
                return [f"{' = '.join(sides)} = {self.value(value)};"]
            case ast.AugAssign(target, op, value):
                return [f"{self.value(target)} {_OPERATORS[type(op)]}= {self.value(value)};"]
            case ast.If(test, body, otherwise):
                lines = [f"if ({self.value(test)}) {{", *self.block(body)]
                return [*lines, *(["} else {", *self.block(otherwise)] if otherwise else []), "}"]
            case ast.For(ast.Name(i), ast.Call(ast.Name("range"), bounds), body):
                self.types[i] = "int"
                texts = ["0"] * (len(bounds) == 1) + [self.value(bound) for bound in bounds]
                until, step = (">", "--") if len(texts) == 3 else ("<", "++")
                head = f"for (int {i} = {texts[0]}; {i} {until} {texts[1]}; {i}{step}) {{"
                return [head, *self.block(body), "}"]
            case ast.For(ast.Name() as i, ast.Tuple(counts), body):
                whole = ast.Call(ast.Name("range"), [ast.Constant(len(counts))], [])
                return self.statement(ast.For(i, whole, body, []))
            case ast.Break():
                return ["break;"]
            case ast.Return(ast.expr() as value):
                return [f"return {self.value(value)};"]
            case ast.Expr(value):
                return [f"{self.value(value)};"]
        raise NotImplementedError(ast.dump(node))

    def array(self, name: str, entries: list[ast.expr], size: int) -> str:
        kind = self.kind(entries[0])
        self.types[name] = f"{kind} *"
        return f"{kind} {name}[{size}] = {{{', '.join(map(self.value, entries))}}};"

    def target(self, node: ast.expr, kind: str) -> str:
        if not isinstance(node, ast.Name):
            return self.value(node)
        if node.id not in self.types:
            self.types[node.id] = self.locals[node.id] = kind
        return node.id

    def kind(self, node: ast.expr) -> str:
        """The C type of a value: int only if all that goes into it is."""
        pending = [node]
        while pending:
            match pending.pop():
                case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Mod(), right):
                    pending += [left, right]
                case ast.IfExp(_, left, right):
                    pending += [left, right]
                case ast.UnaryOp(ast.USub(), operand):
                    pending.append(operand)
                case ast.Name(name) | ast.Subscript(ast.Name(name)) | ast.Call(ast.Name(name)):
                    if not self.types.get(name, "double").startswith("int"):
                        return "double"
                case ast.Constant(int()) | ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
                    pass
                case _:
                    return "double"
        return "int"

    def value(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return repr(number + 0)  # True is 1
            case ast.Name(name):
                self.read.add(name)
                return name
            case ast.Subscript(array, index):
                return f"{self.value(array)}[{self.value(index)}]"
            case ast.Call(ast.Name(name), arguments):
                return f"{_CALLS.get(name, name)}({', '.join(map(self.value, arguments))})"
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)] + self.grouped(operand)
            case ast.BinOp():
                return self.chain(node)
            case ast.BoolOp(op, values):
                return f" {_OPERATORS[type(op)]} ".join(map(self.grouped, values))
            case ast.Compare(first, ops, rest):
                sides = [self.grouped(side) for side in [first, *rest]]
                pairs = zip(sides, ops, sides[1:])
                return " && ".join(f"{a} {_OPERATORS[type(op)]} {b}" for a, op, b in pairs)
            case ast.IfExp(test, yes, no):
                return f"{self.grouped(test)} ? {self.grouped(yes)} : {self.grouped(no)}"
        raise NotImplementedError(ast.dump(node))

    def chain(self, node: ast.BinOp) -> str:
        """A sum or a product, by a loop: it may have more terms than Python has stack."""
        sums = ast.Add | ast.Sub
        family = sums if isinstance(node.op, sums) else ast.Mult | ast.Div | ast.Mod
        parts: list[str] = []
        left: ast.expr = node
        while isinstance(left, ast.BinOp) and isinstance(left.op, family):
            parts += [self.grouped(left.right), _OPERATORS[type(left.op)]]
            left = left.left
        return " ".join([self.grouped(left), *parts[::-1]])

    def grouped(self, node: ast.expr) -> str:
        plain = isinstance(node, ast.Constant | ast.Name | ast.Subscript | ast.Call)
        return self.value(node) if plain else f"({self.value(node)})"
