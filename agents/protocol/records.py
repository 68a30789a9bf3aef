"""The rows of metrics that a job records at a node, until the operator has saved them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgpack

REPORTED_BYTES = 1 << 20
"""A report has about this much of a node's rows. The operator asks again for the rest."""
ADDED_NAMES = ("node", "epoch", "seconds", "bytes_sent")
"""What a result adds to the numbers of each row."""


class Row(NamedTuple):
    """One call of `node.record`. It is kept, sent and stored as msgpack."""

    time: float
    epoch: int
    bytes_sent: int
    numbers: Mapping[str, float]


class Rows(NamedTuple):
    """Some of the rows of one life of a node."""

    first: int
    """How many come before these."""
    rows: Sequence[bytes]
    more: int
    """How many come after them."""

    @property
    def total(self) -> int:
        return self.first + len(self.rows) + self.more


class Records:
    """The rows of one life of a node. One thread may add to them while another reports them."""

    def __init__(self) -> None:
        self._rows: list[bytes] = []
        self._saved = 0
        """How many came before those, and have been dropped."""

    def __len__(self) -> int:
        return self._saved + len(self._rows)

    def add(self, row: Row) -> None:
        self._rows.append(msgpack.packb(row))

    def since(self, first: int) -> Rows | None:
        """The next rows after so many; None if the node has never recorded one."""
        rows, size = self._rows, 0
        start = end = min(max(first - self._saved, 0), held := len(rows))
        while end < held and size < REPORTED_BYTES:
            size += len(rows[end])
            end += 1
        return Rows(self._saved + start, rows[start:end], held - end) if self else None

    def drop(self, saved: int) -> None:
        """Let go of the first so many of all, which the operator has saved."""
        count = min(max(saved - self._saved, 0), len(self._rows))
        del self._rows[:count]
        self._saved += count
