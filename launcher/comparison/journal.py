"""The runs of a comparison that have ended, kept on disk so that a killed comparison can go on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypedDict

import msgpack

from ..model.entry_file import EntryFile, Extent
from ..model.errors import ClusterError
from ..results.checkpoint_series import HistoryRow
from ..results.record_table import RecordTable, batches
from ..results.records import Record
from .fields import RunFields, TrialHistoryRow

JOURNAL = "runs.entries"
RunKey = tuple[str, int]
"""A trial's label, and a seed."""


class _Entry(TypedDict, total=False):
    """One run. Before it come `batches` entries whose headers are empty, with its records."""

    trial: str
    run: RunFields
    notices: Sequence[str]
    history: Sequence[HistoryRow]
    columns: list[str]
    rows: int
    batches: int


@dataclass(frozen=True)
class EndedRun:
    """All that a comparison keeps of one run."""

    trial: str
    fields: RunFields
    notices: Sequence[str] = ()
    rows: Sequence[HistoryRow] = ()
    """Its `Result.history`."""
    records: RecordTable = RecordTable()  # noqa: RUF009

    @property
    def key(self) -> RunKey:
        return self.trial, self.fields["seed"]

    @property
    def is_done(self) -> bool:
        """False if it was interrupted, or its cluster failed: --resume then makes it again."""
        return self.fields["status"] != "interrupted" and self.fields["messages"] is not None

    @property
    def has_gone_wrong(self) -> bool:
        return self.fields["status"] in ("failed", "timeout", "stalled")

    def history(self) -> list[TrialHistoryRow]:
        trial, seed = self.key
        return [{"trial": trial, "seed": seed, **row} for row in self.rows]


def joined_records(runs: Sequence[EndedRun]) -> RecordTable:
    """The rows of these runs, each with its `trial` and `seed`."""
    runs = [run for run in runs if run.records]
    names = dict.fromkeys(name for run in runs for name in run.records.columns)

    def read() -> Iterator[Record]:
        for run in runs:
            trial, seed = run.key
            yield from ({"trial": trial, "seed": seed, **row} for row in run.records)

    return RecordTable(["trial", "seed", *names], sum(len(run.records) for run in runs), read)


class Journal:
    """The runs by trial and seed, with their records on disk. Without a path, or once that disk is
    full, they are in a temporary file."""

    def __init__(self, path: Path | None) -> None:
        self.runs: dict[RunKey, EndedRun] = {}
        self._file = EntryFile[_Entry](path)
        self._is_temporary = path is None
        self._batches: list[Extent] = []
        self._catch_up()

    def add(self, run: EndedRun) -> None:
        """If the disk is full, this raises, and the run is kept all the same."""
        self.runs[run.key] = run
        try:
            self._append(run)
        except ClusterError:
            if not self._is_temporary:
                self._file, self._is_temporary = EntryFile(None), True
            raise

    def _append(self, run: EndedRun) -> None:
        count = 0
        for batch in batches(run.records):
            self._file.append({}, msgpack.packb(batch))
            self._catch_up()
            count += 1
        self._file.append(
            {
                "trial": run.trial,
                "run": run.fields,
                "notices": run.notices,
                "history": run.rows,
                "columns": run.records.columns,
                "rows": len(run.records),
                "batches": count,
            }
        )
        self._catch_up()

    def _catch_up(self) -> None:
        for entry, body in self._file.unread():
            if not entry:
                self._batches.append(body)
                continue
            own = self._batches[len(self._batches) - entry["batches"] :]
            records = RecordTable(entry["columns"], entry["rows"], partial(_read, self._file, own))
            run = EndedRun(
                entry["trial"], entry["run"], entry["notices"], entry["history"], records
            )
            self.runs[run.key], self._batches = run, []


def _read(file: EntryFile[_Entry], extents: Sequence[Extent]) -> Iterator[Record]:
    for extent in extents:
        yield from msgpack.unpackb(file.read(extent))
