"""Markdown tables, and the marked regions of a page that hold them."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from sgsa_ros.files import write_bytes


def line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def rule(heading: str) -> str:
    return "|---" * (heading.count("|") - 1) + "|"


def update(page: Path, part: str, table: Sequence[str]) -> None:
    """Put `table`, a heading and rows, between the lines <!-- part --> and <!-- /part -->.

    The rows that share a first cell replace the old ones that have it, in their place. The other
    old rows stay, unless the heading has changed.
    """
    before, opening, rest = page.read_text().partition(f"<!-- {part} -->\n")
    region, closing, after = rest.partition(f"<!-- /{part} -->")
    if not closing:
        print(f"warning: {page} has no <!-- {part} --> ... <!-- /{part} -->", file=sys.stderr)
        return
    (heading, *rows), old = table, region.strip().splitlines()
    groups = _by_first_cell(old[2:] if old[:1] == [heading] else []) | _by_first_cell(rows)
    lines = [heading, rule(heading), *(row for group in groups.values() for row in group)]
    write_bytes(page, "\n".join([before + opening, *lines, "", closing + after]).encode())


def _by_first_cell(rows: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for row in rows:
        groups.setdefault(row.split("|")[1], []).append(row)
    return groups
