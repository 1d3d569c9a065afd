"""What the commands print and write."""

import os
from collections.abc import Mapping, Sequence

from sgsa_ros.errors import SgsaError
from sgsa_ros.files import check_writable


def check_output(path: str, source: str) -> None:
    """Fail before a long job if `path` cannot be written, or is the job's own input."""
    target, source = check_writable(path), os.path.expanduser(source)
    if target.exists() and os.path.exists(source) and target.samefile(source):
        raise SgsaError(f"{path}: is the input, and would be overwritten; name another file")


def print_facts(facts: Mapping[str, str]) -> None:
    print_table([[f"{name}:", text] for name, text in facts.items()])


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  ".join(text.ljust(width) for text, width in zip(row, widths)).rstrip())
