"""Aligned tables for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from unicodedata import combining, east_asian_width

MOST_ROWS = 30
TOP_ROWS = 20


def _width(text: str) -> int:
    return sum(0 if combining(c) else 1 + (east_asian_width(c) in "WF") for c in text)


def text_table(
    header: Sequence[str], rows: Sequence[Sequence[object]], what: str | None = None
) -> list[str]:
    """The lines of a table, with text aligned left and numbers right. If `what` names the rows, a
    long table is cut to its top."""
    cut = what is not None and len(rows) > MOST_ROWS
    shown = rows[:TOP_ROWS] if cut else rows
    numeric = [any(isinstance(row[k], int | float) for row in shown) for k in range(len(header))]
    cells = [list(header), *([_text(value) for value in row] for row in shown)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for text, width, right in zip(row, widths, numeric, strict=True):
            padding = " " * (width - _width(text))
            padded.append(padding + text if right else text + padding)
        lines.append("  ".join(padded).rstrip())
    if cut:
        lines.append(f"... the top {TOP_ROWS} of {len(rows):,} {what}; --json or --out has all")
    return lines


def _text(value: object) -> str:
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
