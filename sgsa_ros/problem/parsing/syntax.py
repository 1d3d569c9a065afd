"""An expression's text becomes a Python syntax tree that holds none of the user's text.

Each number and name is replaced by a numbered placeholder before `ast.parse` sees it, so
`lambda` is a name like any other. The tree is only ever walked, never compiled.
"""

import ast
import re
import warnings

from sgsa_ros.problem.parsing import limits
from sgsa_ros.problem.parsing.document import ProblemFileError, fold

_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTION = re.compile(r"((?<![\w.])[0-9]+)?([¼-¾⅐-⅞])")
_OPERATORS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("×·⋅∙∗", "*") | dict.fromkeys("÷∕⁄", "/")
)
_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"(?P<word>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_NAME})"
    r"|(?P<operator>\*\*|[-+*/^(),])|(?P<other>\S)"
)


def input_as_state(name: str) -> str:
    """The advice for an input that is used in a way that only a state can be."""
    return (
        f"make the input a state, and its rate the input: move {name} to `states`, add {name}_rate "
        f"to `inputs`, and add `{name}: {name}_rate` to `dynamics`"
    )


def rate_hint(name: str = "u") -> str:
    return f"; to use an input's rate, {input_as_state(name)}"


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, fold(text)) is not None and not _SUPERSCRIPT.search(text)


def called(tree: object) -> set[str]:
    """The name of each function that the values of a document call."""
    if isinstance(tree, str):
        tokens = [match[0] for match in _TOKEN.finditer(fold(tree))]
        return {name for name, following in zip(tokens, tokens[1:]) if following == "("}
    assert isinstance(tree, dict | list)
    return set().union(*map(called, tree.values() if isinstance(tree, dict) else tree))


def parse(text: str, key: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, and the number or name that each placeholder stands for."""
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    text = _FRACTION.sub(lambda match: f"({match[1] or 0} + {match[2]})", text)
    words: dict[str, str] = {}
    tokens: list[str] = []
    previous = ""
    for match in _TOKEN.finditer(fold(text).translate(_OPERATORS)):
        token = match[0]
        if match["other"]:
            hint = "; for a barrier a >= b, write h: a - b" if token in "<>≤≥" else ""
            hint = rate_hint() if token in "'′\u0307" else hint
            raise ProblemFileError(key, f"the character {token!r} has no place in arithmetic{hint}")
        if len(tokens) >= limits.EXPRESSION_TOKENS:
            raise ProblemFileError(
                key, f"is longer than the limit of {limits.EXPRESSION_TOKENS} tokens"
            )
        _check_product(previous, token, key)
        previous = token
        if match["word"]:
            token = f"t{len(words)}"
            words[token] = match[0]
        tokens.append("**" if token == "^" else token)
    if not tokens:
        raise ProblemFileError(key, "is empty")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(" ".join(tokens), mode="eval").body, words
    except (SyntaxError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        raise ProblemFileError(key, f"cannot read {text[:80]!r}: {cause}") from None


def _check_product(left: str, right: str, key: str) -> None:
    """Refuse `2x`, `x y` and `(a)(b)`: a guessed product could be a mistyped name."""
    left_ends_value = left == ")" or left[-1:].isalnum() or left[-1:] in ("_", ".")
    right_starts_value = right[0].isalnum() or right[0] in "_.("
    if left_ends_value and right_starts_value and not (right == "(" and is_name(left)):
        raise ProblemFileError(key, f"an operator is missing; write {left}*{right} for a product")
