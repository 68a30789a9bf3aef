"""Users' text made safe for a terminal, a file name or a spreadsheet; and lists and counts."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping

from ...inputs.errors import counted as counted
from ...inputs.tables.comments import is_comment
from ...inputs.tables.formula_guard import guarded


def printable(text: str) -> str:
    """Text with control and direction characters spelled out, so that it cannot drive a
    terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def slug(index: int, node: str) -> str:
    """A node's name in a form that is safe for a file, a host or a service. The index keeps it
    unique."""
    plain = re.sub(r"[^a-z0-9]+", "-", node.lower())[:24].strip("-")
    return f"node-{index}" if plain in ("", str(index)) else f"node-{index}-{plain}"


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as a CSV file. Text that a spreadsheet would run as a formula gets a leading
    apostrophe, and a row that would pass for a comment is quoted."""
    out = io.StringIO()
    plain, quoting = csv.writer(out), csv.writer(out, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = list(map(csv_cell, row))
        (quoting if cells and is_comment(str(cells[0])) else plain).writerow(cells)
    return out.getvalue().encode()


def csv_cell(value: object) -> object:
    return guarded(value) if isinstance(value, str) else value


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few names, quoted and with commas, for a message."""
    everything = list(names)
    more = f" and {len(everything) - most} more" if len(everything) > most else ""
    return ", ".join(map(repr, everything[:most])) + more


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with (2), (3) and so on after those that have come before."""
    found: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for name in names:
        own = name
        while own in found:
            copies[name] += 1
            own = f"{name} ({copies[name] + 1})"
        found[own] = None
    return list(found)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def display(labels: Mapping[str, str], node: str) -> str:
    """A node as the terminal shows it: its id, and its label if that says more."""
    label = labels.get(node, node)
    return printable(node if label == node else f"{node} ({label})")
