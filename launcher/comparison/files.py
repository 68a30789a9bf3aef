"""The folder that a comparison is saved in."""

from __future__ import annotations

import io
import json
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...inputs.errors import InputError
from ..cluster.keeping.folder_claim import COMPARISON, Claim
from ..cluster.keeping.saved_run import RESULT
from ..cluster.keeping.saving import ENDED
from ..model.errors import carrying
from ..model.own_files import UNFINISHED, Content, OwnFiles
from ..model.problem import digest
from ..model.run_folder import RunFolder, read_json
from ..model.stored_state import CLUSTER, PROBLEM, StoredProblem
from ..results.record_table import RECORDS, batches
from ..text.formatting import csv_bytes, printable
from .chart import draw, figure_size
from .fields import ComparisonFields, RunFields, TrialFields
from .journal import JOURNAL, EndedRun, RunKey, joined_records
from .outcome import Comparison

RUNS, HISTORY, PICTURE = "runs.csv", "history.csv", "comparison.png"
FAILURES = "failures.log"
FILES = (COMPARISON, RUNS, HISTORY, PICTURE, RECORDS, FAILURES)
REWRITING_SHARE = 0.05
"""comparison.json cannot be added to. It is written anew after each run, unless that would take
more than this share of the time."""
RUN_COLUMNS = (
    *("trial", "options", "job", "seed", "status"),
    *("messages", "reals_sent", "seconds", "error", "reason", "bytes_sent", "graph"),
)
HISTORY_COLUMNS = (
    *("trial", "seed", "seconds", "epoch", "phase"),
    *("messages", "error", "nodes", "root", "bytes_sent", "series"),
)


class OutputFolder:
    """The --out of a comparison, from its claim until `close`. The files grow with each run."""

    def __init__(self, claim: Claim) -> None:
        def open_(folder: RunFolder) -> None:
            with OwnFiles(folder).held():
                if check_folder(folder, claim):
                    folder.write(PROBLEM, StoredProblem(digests=claim.problem))  # with any new runs
                else:
                    claim.begin(folder, _vouched_for(folder))

        self._folder = claim.take(lambda folder: check_folder(folder, claim), open_)
        self._folder.mark_started()
        self._files = OwnFiles(self._folder)
        self._place = UNFINISHED if self._files.are_superseded() else ""
        self.journal_path = self._folder.private / JOURNAL
        self._columns: list[str] | None = None
        """Those of records.csv; None unless the files have every run before the latest."""
        self._rewrite_at = 0.0

    def close(self) -> None:
        self._folder.release_claim()

    def logs_of(self, run: RunKey) -> Path:
        """The folder in which this run's nodes write their logs. It stays if the run goes wrong."""
        return self._folder.private / f"logs-{digest(run)}"

    def add(
        self,
        run: EndedRun,
        trial: TrialFields,
        so_far: Callable[[], tuple[ComparisonFields, Sequence[EndedRun]]],
    ) -> None:
        """Add a run of this trial to the files. `so_far` gives the comparison and all its runs."""
        columns, self._columns, records = self._columns, None, joined_records([run])
        if not run.has_gone_wrong:
            shutil.rmtree(self.logs_of(run.key), ignore_errors=True)
        with self._files.held() as files:
            if columns is None or not set(columns).issuperset(records.columns):
                fields, runs = so_far()
                files.update(_contents(fields, runs), self._place)
                self._columns = joined_records(runs).columns
                return
            if records:
                files.append(self._place + RECORDS, _lines(records, columns))
            files.append(self._place + HISTORY, _lines(run.history(), HISTORY_COLUMNS))
            files.append(self._place + RUNS, _lines([_row(trial, run.fields)], RUN_COLUMNS))
            if (began := time.monotonic()) >= self._rewrite_at:
                files.update({COMPARISON: _json(so_far()[0])}, self._place)
                self._rewrite_at = began + (time.monotonic() - began) / REWRITING_SHARE
        self._columns = columns

    def save(self, comparison: Comparison, runs: Sequence[EndedRun]) -> list[str]:
        """Write FILES. Returns notices: of any logs, and if an earlier comparison keeps its place,
        as it does against one that was interrupted, or in which no run has ended well."""
        is_poorer = comparison.interrupted or (
            not _has_answers(comparison.trials) and _has_answers(_saved_trials(self._folder))
        )
        place = self._place if is_poorer else ""
        contents = _contents(comparison._fields, runs)
        if logged := [run for run in runs if self._logs(run)]:
            contents[FAILURES] = (part for run in logged for part in self._failure(run))
        try:
            contents[PICTURE] = _png(comparison)
        finally:  # trouble with the picture must not cost the numbers
            with self._files.held() as files, carrying(comparison):
                files.save(contents, place)
        path, notices = self._folder.path, []
        if place:
            notices.append(
                f"{path} still has the earlier comparison. This one is in {path / place}."
            )
        if logged:
            notices.append(
                f"The logs of the runs that went wrong are in {path / place / FAILURES}."
            )
        return notices

    def _logs(self, run: EndedRun) -> list[Path]:
        """Those that are not empty, if the run has gone wrong."""
        paths = self.logs_of(run.key).glob("*.log") if run.has_gone_wrong else ()
        return sorted(path for path in paths if path.stat().st_size)

    def _failure(self, run: EndedRun) -> Iterator[bytes]:
        """One run's part of FAILURES: each log under a heading, as `tail` prints several files."""
        label, seed = run.key
        for path in self._logs(run):
            yield f"==> {label!r}, seed {seed}, {run.fields['status']}: {path.stem} <==\n".encode()
            with path.open("rb") as log:
                yield from log
            yield b"\n"


def check_folder(folder: RunFolder, claim: Claim) -> bool:
    """Refuse a folder that this comparison must not have. Returns whether it goes on there."""
    if folder.has(CLUSTER) or RESULT in OwnFiles(folder).names():
        raise InputError(f"{claim.out} holds a single run: choose another --out for a comparison")
    writes = [*FILES, *(UNFINISHED + name for name in FILES)]
    return claim.goes_on(folder, writes, _vouched_for(folder))


def _vouched_for(folder: RunFolder) -> Sequence[str]:
    """The files of a comparison that has no list of them, as none had up to release 0.3."""
    if OwnFiles(folder).are_listed() or not (trials := _saved_trials(folder)):
        return ()
    recorded = any(run.get("recorded") for trial in trials for run in trial["runs"])
    return [COMPARISON, RUNS, HISTORY, PICTURE, *([RECORDS] if recorded else [])]


def _saved_trials(folder: RunFolder) -> list[TrialFields]:
    """Those of the folder's comparison.json; none if that is absent, or is not ohmesh's."""
    with suppress(InputError, LookupError, TypeError):
        trials: list[TrialFields] = read_json(folder.path / COMPARISON)["trials"]
        if all(run["status"] for trial in trials for run in trial["runs"]):
            return trials
    return []


def _has_answers(trials: Sequence[TrialFields]) -> bool:
    return any(run["status"] in ENDED for trial in trials for run in trial["runs"])


def _contents(fields: ComparisonFields, runs: Sequence[EndedRun]) -> dict[str, Content]:
    rows = (_row(trial, run) for trial in fields["trials"] for run in trial["runs"])
    contents: dict[str, Content] = {
        RUNS: _table(rows, RUN_COLUMNS),
        HISTORY: _table((row for run in runs for row in run.history()), HISTORY_COLUMNS),
    }
    if records := joined_records(runs):
        contents[RECORDS] = _table(records, records.columns)
    return contents | {COMPARISON: _json(fields)}


def _json(fields: ComparisonFields) -> bytes:
    return json.dumps(fields, allow_nan=False).encode() + b"\n"


def _row(trial: TrialFields, run: RunFields) -> Mapping[str, object]:
    return {"trial": trial["label"], **trial, **run}


def _table(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Iterator[bytes]:
    yield csv_bytes([columns])
    yield from _lines(rows, columns)


def _lines(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> Iterator[bytes]:
    for batch in batches(rows):
        cells = (map(row.get, columns) for row in batch)
        yield csv_bytes([printable(c) if isinstance(c, str) else c for c in row] for row in cells)


def _png(comparison: Comparison) -> bytes:
    from matplotlib.figure import Figure  # not pyplot, which may want a display

    figure = Figure(figure_size(comparison.trials), layout="constrained")
    draw(figure, comparison.trials, comparison.history, comparison.backend)
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(out, format="png", dpi=110)
    return out.getvalue()
