"""A result as a small table, for a notebook. Every cell is escaped, so a name stays text."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

from ...topologies.keywords import in_keywords
from ..text.names import counted, listed

MOST_ROWS = 6
MOST_COLUMNS = 8


def as_html(fields: Mapping[str, Any], vectors: tuple[str, str] | None) -> str:
    """`vectors` names the field that has a vector for each node, and the one with its names."""
    facts = {
        "status": fields["status"],
        "reason": in_keywords(fields["reason"]),
        "job": f"{fields['job']} ({fields.get('algorithm', fields['method'])})",
        "graph": ", ".join(counted(len(fields[f"{part}s"]), part) for part in ("node", "edge")),
        "lost_nodes": listed(fields["lost_nodes"]),
        "error_bound": fields["error_bound"],
        "residual": fields.get("residual"),
        "error": fields.get("error"),
    }
    known = [(name, fact) for name, fact in facts.items() if fact not in (None, "")]
    known += [("notice", in_keywords(notice)) for notice in fields["notices"]]
    if vectors:
        by_node, names = (fields[name] for name in vectors)
        header, count = ["node", *names], len(by_node)
        rows = ([node, *vector] for node, vector in by_node.items())
    elif "outputs" in fields:
        names = list(dict.fromkeys(name for own in fields["outputs"].values() for name in own))
        header, count = ["node", *names], len(fields["outputs"])
        rows = ([v, *(_brief(own.get(k)) for k in names)] for v, own in fields["outputs"].items())
    else:
        header, count = ["u", "v", "conductance", "resistance"], len(fields["edges"])
        rows = ([edge[name] for name in header] for edge in fields["edges"])
    more = f"<p>{count - MOST_ROWS:,} more rows</p>" * (count > MOST_ROWS)
    return _table([], known) + _table(header, islice(rows, MOST_ROWS)) + more


def _brief(output: object) -> object:
    return reprlib.repr(output) if isinstance(output, list) else output


def _table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [_row("th", header), *(_row("td", row) for row in rows)]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _row(kind: str, cells: Sequence[object]) -> str:
    texts = [f"{c:.7g}" if isinstance(c, float) else "" if c is None else str(c) for c in cells]
    shown = texts[:MOST_COLUMNS] + ["…"] * (len(texts) > MOST_COLUMNS)
    return "<tr>" + "".join(f"<{kind}>{escape(text)}</{kind}>" for text in shown) + "</tr>"
