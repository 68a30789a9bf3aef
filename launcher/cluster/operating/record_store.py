"""The rows of `node.record` at the launcher: on disk as they come, and hardly any in memory.

Every command that hears of rows adds them to one file in the folder's private part, and a node
drops its rows once they are there. records.csv is a copy of that file, which grows with it, and
which is put in order whenever a result is saved.
"""

from __future__ import annotations

import time
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import NamedTuple, TypedDict

import msgpack

from ....agents.protocol.records import ADDED_NAMES, Rows
from ...backends.base import HeldRows
from ...model.entry_file import EntryFile, Extent
from ...model.errors import ClusterError
from ...model.own_files import UNFINISHED, OwnFiles
from ...model.run_folder import RunFolder, stamp
from ...model.stored_state import SAVED, STATE
from ...results.record_table import RECORDS, RecordTable, csv_lines
from ...results.records import Record
from ...text.formatting import counted, listed

STORE = "records.entries"
SAVE_S = 0.5
"""Rows wait for others this long before they are written, unless there are BATCH_BYTES of them."""
BATCH_BYTES = 1 << 21


class _Chunk(TypedDict):
    """Consecutive rows of one life."""

    node: str
    life: str
    first: int
    count: int
    size: int
    time: float
    """That of the first row."""
    last: dict[str, float]
    """The last number under each name."""


class _Copy(TypedDict):
    """A records.csv that has all rows so far."""

    name: str
    stamp: list[int]
    began: float
    columns: list[str]


class _Entry(TypedDict, total=False):
    """Some chunks, whose rows are the entry's body; or else `copy`."""

    attempt: str
    """Which start of the cluster they are from. A resumed run has had several."""
    began: float
    """When that began to solve, on its own clock."""
    chunks: list[_Chunk]
    copy: _Copy


@dataclass
class LifeRows:
    """How far the launcher is with the rows of one life of a node."""

    node: str
    attempt: str
    incarnation: int = 0
    time: float = inf
    last: dict[str, float] = field(default_factory=dict)
    extents: array[int] = field(default_factory=lambda: array("q"))
    """The start and the size of each of its chunks, by turns."""
    stored: int = 0
    """How many rows those chunks have."""
    saved: int = 0
    """The number of the row after them."""
    waiting: list[bytes] = field(default_factory=list)
    """The rows that follow, which are not on disk yet."""
    total: int = 0
    """How many the node has said that it has."""

    @property
    def heard(self) -> int:
        return self.saved + len(self.waiting)


class _Part(NamedTuple):
    """Rows of one life, as they are on disk or in memory."""

    node: str
    began: float
    extents: Sequence[int]
    waiting: Sequence[bytes] = ()


class RecordStore:
    """The rows of one cluster. Whoever uses it must hold the folder's mutex."""

    def __init__(
        self, folder: RunFolder, nodes: Sequence[str], solving_since: Callable[[], float | None]
    ) -> None:
        self._folder, self._nodes, self._solving_since = folder, nodes, solving_since
        self._file = EntryFile[_Entry](None if folder.temporary else folder.private / STORE)
        self._began: dict[str, float] = {}
        """By attempt, in their order."""
        self._lives: dict[tuple[str, str], LifeRows] = {}
        self.latest: dict[str, LifeRows] = {}
        """For each node that this command has heard rows of, its latest life."""
        self._copy: _Copy | None = None
        self._due_at, self._fresh_bytes = inf, 0
        """When to save next; and how much has come since the last try."""

    @cached_property
    def _attempt(self) -> str:
        state = self._folder.read(STATE)
        return state.get("attempt") or state.get("life", "")

    def __bool__(self) -> bool:
        """Whether this command has heard of any row."""
        return bool(self.latest)

    def take(self, node: str, incarnation: int | str, rows: Rows) -> bool:
        """Take rows from a node. Returns whether any of them is new."""
        life = self._life(node, self._attempt, str(incarnation))
        if isinstance(incarnation, int):
            self.latest[node], life.incarnation = life, incarnation
        if rows.first > life.heard:  # another command has saved those between
            self._catch_up()
        if rows.first > life.heard:  # and they have been deleted
            life.saved = rows.first - len(life.waiting)
        new = rows.rows[life.heard - rows.first :]
        life.waiting += new
        life.total = max(rows.total, life.total)
        self._fresh_bytes += sum(map(len, new))
        if new and not self._folder.temporary:
            self._due_at = min(self._due_at, time.monotonic() + SAVE_S)
        return bool(new)

    def take_held(self, held: Iterable[HeldRows]) -> None:
        """Take all the rows of these nodes, and save them now."""
        for node, incarnation, records in held:
            if records:
                life = self._life(node, self._attempt, str(incarnation))
                while (rows := records.since(life.heard)) and self.take(node, incarnation, rows):
                    self.save_if_due()
                    records.drop(life.saved)
        if self._due_at < inf:
            self._due_at = -inf
        self.save_if_due()

    def save_if_due(self) -> None:
        """Save without waiting for another command. Rows that cannot be saved stay in memory."""
        if self._fresh_bytes > BATCH_BYTES or time.monotonic() > self._due_at:
            self._due_at, self._fresh_bytes = time.monotonic() + SAVE_S, 0
            with suppress(ClusterError):
                if self._folder.is_free(SAVED):
                    self.save()

    def save(self) -> None:
        """Write the rows that wait, and bring records.csv up to date."""
        if self._folder.temporary:
            self._store()
            return
        with OwnFiles(self._folder).held() as files:
            self._catch_up()
            place = UNFINISHED if files.are_superseded() else ""
            copy, new = self._copy, self._store()
            if not (names := {name for life in self._lives.values() for name in life.last}):
                return
            columns = copy["columns"] if copy else []
            if copy != self._describe_copy(place, columns) or not names.issubset(columns):
                table = self.table()
                files.update({RECORDS: table.as_csv()}, place)
                self._note_copy(place, table.columns)
            elif new:
                files.append(place + RECORDS, csv_lines(_read(self._file, new), columns))
                self._note_copy(place, columns)

    def save_waiting(self) -> None:
        """Save any rows that wait, if the disk takes them."""
        if self._due_at < inf:
            with suppress(ClusterError):
                self.save()

    @contextmanager
    def copying(self, place: str) -> Iterator[RecordTable]:
        """All rows, for a block that saves them as records.csv, while the files are held."""
        self._catch_up()
        self._store()
        table = self.table()
        yield table
        if table:
            self._note_copy(place, table.columns)

    def discard(self) -> None:
        """Delete the file, once records.csv has all rows and no more can come."""
        with suppress(OSError):
            (self._folder.private / STORE).unlink()

    def table(self) -> RecordTable:
        """All rows so far, node by node, and each in its own order. That does not depend on
        timing."""
        self._catch_up()
        lives = [life for life in self._lives.values() if life.stored or life.waiting]
        for life in lives:
            _add(life, _summary(life.waiting))
        place = {node: k for k, node in enumerate(self._nodes)} if lives else {}
        attempts = list(dict.fromkeys([*self._began, self._attempt]))
        lives.sort(key=lambda life: (place[life.node], attempts.index(life.attempt), life.time))
        last: dict[str, dict[str, float]] = {}
        for life in lives:
            last.setdefault(life.node, {}).update(life.last)
        names = dict.fromkeys(name for life in lives for name in life.last)
        began = {attempt: self._origin(attempt) for attempt in attempts}
        parts = [_Part(v.node, began[v.attempt], v.extents[:], v.waiting[:]) for v in lives]
        count, file = sum(life.stored + len(life.waiting) for life in lives), self._file
        return RecordTable([*ADDED_NAMES, *names], count, lambda: _read(file, parts), last)

    def notices(self, unplanned: Collection[str], running: Collection[int]) -> Iterator[str]:
        """What a result must say of its rows. `unplanned` are the nodes that ended by other means
        than ours, and `running` the incarnations that have not ended."""
        lives = self._lives.values()
        if earlier := sum(life.stored for life in lives if life.attempt != self._attempt):
            yield (
                f"records also has {counted(earlier, 'row')} from before the nodes were started "
                "again, whose seconds count from their own start."
            )
        ended = (life for life in self.latest.values() if life.incarnation not in running)
        short = [life.node for life in ended if life.total > life.heard]
        if (lost := dict.fromkeys([*unplanned, *short])) and lives:
            yield f"records may lack the last rows of {listed(lost)}, lost without warning."

    def _life(self, node: str, attempt: str, key: str) -> LifeRows:
        if (attempt, key) not in self._lives:
            self._lives[attempt, key] = LifeRows(node, attempt)
        return self._lives[attempt, key]

    def _origin(self, attempt: str) -> float:
        began = self._solving_since() if attempt == self._attempt else None
        return self._began.get(attempt, 0.0) if began is None else began

    def _store(self) -> list[_Part]:
        """Add the waiting rows to the file, which has been read to its end. Returns them."""
        chunks: list[_Chunk] = []
        parts, bodies, began = [], [], self._origin(self._attempt)
        for (_, key), life in self._lives.items():
            if life.waiting:
                bodies.append(b"".join(life.waiting))
                moment, last = _summary(life.waiting)
                chunks.append(
                    {
                        "node": life.node,
                        "life": key,
                        "first": life.saved,
                        "count": len(life.waiting),
                        "size": len(bodies[-1]),
                        "time": moment,
                        "last": last,
                    }
                )
                parts.append(_Part(life.node, began, (), bodies[-1:]))
        if chunks:
            self._folder.check_current()
            entry = _Entry(attempt=self._attempt, began=began, chunks=chunks)
            self._file.append(entry, b"".join(bodies))
            self._catch_up()
        self._due_at, self._fresh_bytes = inf, 0
        return parts

    def _describe_copy(self, place: str, columns: list[str]) -> _Copy:
        name, began = place + RECORDS, self._origin(self._attempt)
        found = list(stamp(self._folder.path / name) or ())
        return {"name": name, "stamp": found, "began": began, "columns": columns}

    def _note_copy(self, place: str, columns: list[str]) -> None:
        with suppress(ClusterError):  # the next save then makes a new copy
            self._file.append({"copy": self._describe_copy(place, columns)})
        self._catch_up()

    def _catch_up(self) -> None:
        for entry, (start, _) in self._file.unread():
            self._copy = entry.get("copy")
            if self._copy:
                continue
            self._began[entry["attempt"]] = entry["began"]
            for chunk in entry["chunks"]:
                life = self._life(chunk["node"], entry["attempt"], chunk["life"])
                end = chunk["first"] + chunk["count"]
                del life.waiting[: end - life.saved]
                life.saved, life.stored = end, life.stored + chunk["count"]
                life.extents.extend((start, chunk["size"]))
                _add(life, (chunk["time"], chunk["last"]))
                start += chunk["size"]


def _summary(rows: Iterable[bytes]) -> tuple[float, dict[str, float]]:
    """The time of the first of these rows, and the last number under each name."""
    first, last = inf, {}
    for moment, _, _, numbers in map(msgpack.unpackb, rows):
        first = min(first, moment)
        last.update(numbers)
    return first, last


def _add(life: LifeRows, summary: tuple[float, dict[str, float]]) -> None:
    life.time = min(life.time, summary[0])
    life.last.update(summary[1])


def _read(file: EntryFile[_Entry], parts: Iterable[_Part]) -> Iterator[Record]:
    for node, began, extents, waiting in parts:
        unpacker = msgpack.Unpacker(max_buffer_size=0)
        stored = map(file.read, map(Extent, extents[::2], extents[1::2]))
        for source in (stored, waiting):
            for packed in source:
                unpacker.feed(packed)
                for moment, epoch, sent, numbers in unpacker:
                    yield {
                        "node": node,
                        "epoch": epoch,
                        "seconds": moment - began,
                        "bytes_sent": sent,
                        **numbers,
                    }
