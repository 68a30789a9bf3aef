"""The report's tables. A long one is embedded as JSON, which the script sorts, filters and shows
page by page."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from heapq import nlargest
from math import inf
from xml.etree.ElementTree import Element

from .markup import caption, tag

Cell = str | float | None
MAX_ROWS = 30_000


def plain_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Element:
    """A static table, in which the first cell of each row is that row's heading."""
    head = tag("thead", tag("tr", *(tag("th", text) for text in header))) if header else None
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", text) for text in rest))
        for first, *rest in rows
    )
    return tag("div", tag("table", head, tag("tbody", *body), class_="plain"), class_="scroll")


def sortable_table(
    header: Sequence[str], rows: Sequence[Sequence[Cell]], descending_by: int | None = None
) -> Element:
    """A table that the script sorts and filters. Cells past the header's are not shown: a table
    of edges or circuits ends each row with its nodes' indices, and a True right after the shown
    cells makes the row stand out."""
    total = len(rows)
    if total > MAX_ROWS and descending_by is not None:
        rows = nlargest(MAX_ROWS, rows, key=lambda row: _size(row[descending_by]))
    which = "first" if descending_by is None else "largest"
    rest = f"These are the {which} {MAX_ROWS:,} of {total:,} rows. result.json has all."
    data = json.dumps(rows[:MAX_ROWS], separators=(",", ":")).replace("<", "\\u003c")
    heads = (tag("th", tag("button", text, type="button"), scope="col") for text in header)
    controls = tag(
        "div",
        tag("input", type="search", placeholder="Filter by name", aria_label="Filter by name"),
        tag("button", type="button", class_="picked", hidden=""),
        tag("span", class_="count", aria_live="polite"),
        tag("button", "Previous", type="button", data_turn=-1),
        tag("button", "Next", type="button", data_turn=1),
        class_="controls scripted",
    )
    return tag(
        "div",
        controls,
        tag("div", tag("table", tag("thead", tag("tr", *heads)), tag("tbody")), class_="scroll"),
        caption(rest) if total > MAX_ROWS else None,
        tag("noscript", "This table needs JavaScript. Its figures are also in result.json."),
        tag("script", data, type="application/json"),
        class_="sortable",
        data_descending_by=descending_by,
    )


def _size(cell: Cell) -> float:
    """A number's size. A row without one, as of a lost edge, is kept before all others."""
    return abs(cell) if isinstance(cell, int | float) else inf
