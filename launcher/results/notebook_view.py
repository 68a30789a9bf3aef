"""A result as a small table, for a notebook. Every cell is escaped, so a name stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import NamedTuple

from ...inputs.options import Option, in_keywords
from ..options import COMMON_OPTIONS
from ..text.formatting import counted, listed
from .fields import ResultFields

MOST_ROWS = 6
MOST_COLUMNS = 8


class NotebookView(NamedTuple):
    """The part of the table that depends on the job."""

    solved_by: str
    measure: tuple[str, float | None]
    """The name of the field that says how good the answer is, and its value."""
    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    row_count: int
    job_options: Sequence[Option] = ()
    """The job's own, so that the notices can name them by keyword."""


def view_of_edges(fields: ResultFields) -> NotebookView:
    rows = ([e["u"], e["v"], e["conductance"], e["resistance"]] for e in fields["edges"])
    header, bound = ["u", "v", "conductance", "resistance"], ("error_bound", fields["error_bound"])
    if fields.get("sketch"):
        header[-1], bound = "estimated resistance", ("standard_error", fields.get("standard_error"))
    return NotebookView(fields["method"], bound, header, rows, len(fields["edges"]))


def as_html(fields: ResultFields, view: NotebookView) -> str:
    sizes = counted(len(fields["nodes"]), "node"), counted(len(fields["edges"]), "edge")
    options = (*COMMON_OPTIONS, *view.job_options)
    facts = [
        ("status", fields["status"]),
        ("reason", in_keywords(fields["reason"], options)),
        ("job", f"{fields['job']} ({view.solved_by})"),
        ("graph", ", ".join(sizes)),
        ("lost_nodes", listed(fields["lost_nodes"])),
        view.measure,
        *(("notice", in_keywords(notice, options)) for notice in fields["notices"]),
    ]
    known = [(name, fact) for name, fact in facts if fact not in (None, "")]
    more = f"<p>{view.row_count - MOST_ROWS:,} more rows</p>" * (view.row_count > MOST_ROWS)
    return _table([], known) + _table(view.header, islice(view.rows, MOST_ROWS)) + more


def _table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [_row("th", header), *(_row("td", row) for row in rows)]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _row(kind: str, cells: Sequence[object]) -> str:
    texts = [f"{c:.7g}" if isinstance(c, float) else "" if c is None else str(c) for c in cells]
    shown = texts[:MOST_COLUMNS] + ["…"] * (len(texts) > MOST_COLUMNS)
    return "<tr>" + "".join(f"<{kind}>{escape(text)}</{kind}>" for text in shown) + "</tr>"
