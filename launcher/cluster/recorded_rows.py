"""The rows that the nodes have recorded, as a result lists them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from math import isfinite

from ...agents.protocol.records import MAX_NUMBERS
from ..results.records import Record, names_in
from ..text.formatting import counted, csv_bytes, listed
from .history import History

RECORDS = "records.csv"


def recorded_rows(nodes: Sequence[str], history: History, began: float) -> list[Record]:
    """Node by node, each in its own order. That does not depend on timing."""
    lives = [life for life in history.lives.values() if life.rows]
    place = {node: k for k, node in enumerate(nodes)} if lives else {}
    return [
        {
            "node": life.node,
            "epoch": row.epoch,
            "seconds": row.time - began,
            "bytes_sent": row.bytes_sent,
            **row.numbers,
        }
        for life in sorted(lives, key=lambda life: (place[life.node], life.rows[0].time))
        for row in life.rows
    ]


def as_json(rows: list[Record]) -> list[Record]:
    """JSON has no NaN and no infinity, which become None."""
    return [
        {k: None if isinstance(x, float) and not isfinite(x) else x for k, x in row.items()}
        for row in rows
    ]


def as_csv(rows: Sequence[Record]) -> bytes:
    header = names_in(rows)
    return csv_bytes([header, *(map(row.get, header) for row in rows)])


def notices(history: History, unplanned: Collection[str]) -> Iterator[str]:
    """Of rows that are missing. `unplanned` are the nodes that ended by other means than ours."""
    lives = history.lives.values()
    if full := {life.node: None for life in lives if life.rows_dropped}:
        dropped = counted(sum(life.rows_dropped for life in lives), "row")
        yield (
            f"A node keeps its first {MAX_NUMBERS:,} recorded numbers, so records lacks the last "
            f"{dropped} of {listed(full)}. Record less often."
        )
    if unplanned and any(life.rows for life in lives):
        yield f"records may lack the last rows of {listed(unplanned)}, lost without warning."
