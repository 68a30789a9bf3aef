"""Recorded rows that may be too many to hold, and their forms in result.json and records.csv."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from math import isfinite
from pathlib import Path
from typing import TypedDict, TypeVar

import msgpack

from ...agents.protocol.records import ADDED_NAMES
from ...inputs.errors import InputError
from ..text.formatting import csv_bytes, csv_cell
from .records import Record, names_in

RECORDS = "records.csv"
MOST_LISTED = 1 << 20
"""Rows with more cells than this in all are in records.csv alone."""
BATCH_ROWS = 4096
T = TypeVar("T")


class RecordsFile(TypedDict):
    """What the field `records` has in place of many rows."""

    file: str
    rows: int
    last: dict[str, dict[str, object]]
    """For each node, the last number that it recorded under each name."""


@dataclass(frozen=True)
class RecordTable:
    """Rows that are read each time that they are gone through."""

    columns: list[str] = field(default_factory=list)
    count: int = 0
    read: Callable[[], Iterable[Record]] = tuple
    """Gives the rows, with any NaN or infinity."""
    last: Mapping[str, Mapping[str, object]] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Record]:
        """The rows as JSON has them."""
        return map(_as_json, self.read())

    def __reduce__(self) -> tuple[object, ...]:
        """A copy has the rows themselves, packed, since an open file cannot go with it."""
        packed = [msgpack.packb(batch) for batch in batches(self.read())]
        return RecordTable, (self.columns, self.count, partial(_unpacked, packed), self.last)

    def as_field(self) -> list[Record] | RecordsFile:
        if self.count * len(self.columns) <= MOST_LISTED:
            return list(self)
        last = {node: _as_json(own) for node, own in self.last.items()}
        return {"file": RECORDS, "rows": self.count, "last": last}

    def as_csv(self) -> Iterator[bytes]:
        yield csv_bytes([self.columns])
        yield from csv_lines(self.read(), self.columns)


def batches(rows: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(rows)
    return iter(lambda: list(islice(rest, BATCH_ROWS)), [])


def _unpacked(packed: Iterable[bytes]) -> Iterator[Record]:
    return (row for batch in packed for row in msgpack.unpackb(batch))


def csv_lines(rows: Iterable[Record], columns: Sequence[str]) -> Iterator[bytes]:
    return (csv_bytes(map(row.get, columns) for row in batch) for batch in batches(rows))


def count_of(records: list[Record] | RecordsFile | None) -> int:
    """The number of rows in a result's field."""
    return records["rows"] if isinstance(records, dict) else len(records or ())


def last_values(records: list[Record] | RecordsFile | None) -> dict[str, Record]:
    """From a result's field: for each node, the last number that it recorded under each name."""
    if isinstance(records, dict):
        return records["last"]
    last: dict[str, Record] = {}
    for row in records or ():
        last.setdefault(str(row["node"]), {}).update(row)
    return {v: {k: x for k, x in own.items() if k not in ADDED_NAMES} for v, own in last.items()}


def listed_table(rows: list[Record]) -> RecordTable:
    return RecordTable(names_in(rows), len(rows), partial(iter, rows))


def saved_table(folder: Path, described: RecordsFile) -> RecordTable:
    """The rows of a records.csv. Its text is read now, before another save can replace it."""
    path = folder / RECORDS
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}, which has the records: {error.strerror}") from None
    names = [name for own in described["last"].values() for name in own]
    as_given = {csv_cell(given): given for given in (*described["last"], *names)}
    columns = list(dict.fromkeys([*ADDED_NAMES, *names]))
    read = partial(_parsed, path, text, as_given, described["rows"])
    return RecordTable(columns, described["rows"], read, described["last"])


def _parsed(
    path: Path, text: bytes, as_given: Mapping[object, str], least: int
) -> Iterator[Record]:
    """A cluster that still runs may have added rows since, and be amid the last."""
    whole_lines = io.BytesIO(text[: text.rfind(b"\n") + 1])
    lines = csv.reader(io.TextIOWrapper(whole_lines, "utf-8-sig", newline=""))
    try:
        key, *names = (as_given.get(name, name) for name in next(lines, ()))
        for node, *cells in lines:
            numbers = zip(names, cells, strict=True)
            yield {key: as_given.get(node, node), **{k: _number(x) for k, x in numbers if x}}
        if lines.line_num <= least or key != ADDED_NAMES[0]:
            raise ValueError(f"result.json counts {least:,} rows")
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path} has been changed, at line {lines.line_num:,} ({error}): restore it"
        ) from None


def _number(text: str) -> float:
    return int(text) if text.lstrip("-").isdigit() else float(text)


def _as_json(row: Mapping[str, object]) -> Record:
    """JSON has no NaN and no infinity, which become None."""
    return {k: None if isinstance(x, float) and not isfinite(x) else x for k, x in row.items()}
