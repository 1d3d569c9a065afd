"""Bytes become text, and text becomes a tree of dicts, lists and strings.

Every scalar stays a string. YAML 1.1 would turn the state `on` into True and leave `1e-3` a
string; here the expression reader alone decides what a scalar means.
"""

import codecs
import contextlib
import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import yaml

from sgsa_ros.errors import SgsaError
from sgsa_ros.problem.parsing import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain spaces and quotes.
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u2060\ufeff\x1a", "")
    | dict.fromkeys("“”", '"')
    | dict.fromkeys("‘’", "'")
)
_FENCE = re.compile(r"(?m)^```\w* *$")  # round a file that was copied from Markdown
_BAD_YAML = (yaml.YAMLError, ValueError, OverflowError)
_COMMENT = re.compile(r"#[^\r\n]*")
_BAD_BYTE = re.compile("[\udc80-\udcff]")
_TAB_INDENT = re.compile(r"(?m)^ *\t")


class ProblemFileError(SgsaError):
    """A fault at one key of a problem file; the reader adds the file's name."""

    def __init__(self, key: str, cause: str = "") -> None:
        super().__init__(f"{key}: {cause}" if cause else key)
        self.has_key = bool(cause)

    @property
    def brief(self) -> str:
        """The fault, without the advice that follows it."""
        return re.split(r"[.;] ", str(self))[0]


@contextlib.contextmanager
def located(key: str) -> Iterator[None]:
    """Gives `key` to an error that is raised without one."""
    try:
        yield
    except ProblemFileError as error:
        raise (error if error.has_key else ProblemFileError(key, str(error))) from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its near neighbour, or the choices."""
    names = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:100], names, n=1)
    if near:
        return f"; did you mean '{names[near[0]]}'?"
    return f"; the choices are {', '.join(list(names.values())[:30])}" if names else ""


def fold(name: str) -> str:
    """One spelling for names that look alike, such as the two Unicode forms of μ."""
    return unicodedata.normalize("NFKC", name).strip()


def decode(data: bytes) -> str:
    """UTF-8, or the UTF-16 or UTF-32 that the first bytes announce. Code pages are not guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig":
            return _without_foreign_comments(data.decode(encoding, "surrogateescape"))
        raise _not_unicode(data.count(b"\n", 0, error.start)) from None


def _without_foreign_comments(text: str) -> str:
    """`text` with U+FFFD for all but ASCII in its comments, the only place for a bad byte."""
    text = _COMMENT.sub(lambda comment: re.sub("[^\t -~]", "\ufffd", comment[0]), text)
    if bad := _BAD_BYTE.search(text):
        raise _not_unicode(len(text[: bad.end()].splitlines()) - 1)
    with contextlib.suppress(*_BAD_YAML):  # `read_tree` reports those
        for event in _events(_plain(settle_tabs(text))):
            if "\ufffd" in getattr(event, "value", ""):  # that # began no comment
                raise _not_unicode(event.start_mark.line)
    return text


def _not_unicode(lines_before: int) -> ProblemFileError:
    return ProblemFileError(
        f"line {lines_before + 1}", "is not Unicode text; save the file as UTF-8"
    )


def settle_tabs(text: str) -> str:
    """`text`, or if it mixes tabs and spaces, the one way to expand them that is valid YAML."""

    def is_yaml(candidate: str) -> bool:
        with contextlib.suppress(*_BAD_YAML):
            return bool(list(_events(_plain(candidate))))
        return False

    if not _TAB_INDENT.search(text) or is_yaml(text):
        return text
    valid = list(filter(is_yaml, (text.expandtabs(width) for width in (2, 8))))
    return valid[0] if len(valid) == 1 else text


def read_tree(text: str) -> Any:
    """The one YAML document in `text`, refusing duplicate keys and runaway aliases."""
    hint = "; indent with spaces, or with tabs alone" if _TAB_INDENT.search(text) else ""
    text = _plain(text)
    try:
        list(_events(text))  # `compose` recurses, so the depth is checked first
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = " ".join(filter(None, [error.context, error.problem]))
        raise ProblemFileError(f"line {line}", f"is not valid YAML: {cause}{hint}") from None
    except _BAD_YAML as error:
        raise ProblemFileError(f"is not a YAML text file: {str(error).splitlines()[0]}") from None
    return _Expander().expand(root, "", 0) if root else ""


def _plain(text: str) -> str:
    text = text.translate(_PLAIN)
    if len(text) > limits.FILE_BYTES:
        raise ProblemFileError(f"is larger than the limit of {limits.FILE_BYTES:,} bytes")
    return _FENCE.sub("", "\n".join(line.expandtabs(4) for line in text.splitlines()))


def _events(text: str) -> Iterator[Any]:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.YAML_DEPTH:
            raise ProblemFileError(f"is nested deeper than the limit of {limits.YAML_DEPTH} levels")
        yield event


class _Expander:
    """Copies the node graph into a tree, counting as it goes."""

    def __init__(self) -> None:
        self.values = 0

    def expand(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.values += 1
        if self.values > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            cause = f"expands past the limit of {limits.YAML_VALUES:,} values; check its aliases"
            raise ProblemFileError(key or "the file", cause)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.expand(item, key, depth + 1) for item in node.value]
        return (
            ""
            if node.value in ("~", "null") and not getattr(node, "style", None)
            else node.value.strip()
        )

    def _mapping(self, node: yaml.Node, key: str, depth: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name_node, value in node.value:
            line = name_node.start_mark.line + 1
            if not isinstance(name_node, yaml.ScalarNode):
                raise ProblemFileError(f"line {line}", "a key must be a plain name")
            name = fold(name_node.value)
            path = f"{key}.{name}" if key else name
            if name in found:
                raise ProblemFileError(path, f"duplicate key on line {line}")
            found[name] = self.expand(value, path, depth + 1)
        merged = found.pop("<<", {})
        if not isinstance(merged, dict):
            raise ProblemFileError(f"{key}.<<", "merges exactly one mapping")
        return merged | found
