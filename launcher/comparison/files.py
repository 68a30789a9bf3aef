"""The folder that a comparison is saved in."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...topologies import InputError
from ..model.locks import Lock
from ..model.run_folder import write_atomically
from ..model.user_paths import expand_home, refuse_overwriting_inputs
from ..options import PathLike
from ..results.records import names_in
from ..text.formatting import csv_bytes, printable
from .chart import figure_size
from .outcome import Comparison

FILES = ("comparison.json", "runs.csv", "history.csv", "comparison.png", "records.csv")
RUN_COLUMNS = (
    *("trial", "options", "job", "seed", "status"),
    *("messages", "reals_sent", "seconds", "error", "reason", "bytes_sent", "graph"),
)
HISTORY_COLUMNS = (
    *("trial", "seed", "seconds", "epoch", "phase"),
    *("messages", "error", "nodes", "root", "bytes_sent"),
)


class OutputFolder:
    """The --out of a comparison."""

    def __init__(self, out: PathLike, force: bool) -> None:
        self._out, self._force = out, force
        self._path = Path(expand_home(out)).absolute()

    def check(self, inputs: Iterable[Any] = ()) -> None:
        """Refuse if saving would replace an input, or without --force any file. Changes nothing."""
        refuse_overwriting_inputs(self._path, FILES, inputs)
        for name in FILES:
            if os.path.isdir(self._path / name):
                raise InputError(f"{self._out} holds a folder {name}: choose another --out")
            if os.path.lexists(self._path / name) and not self._force:
                raise InputError(
                    f"{self._out} already holds {name}: choose another --out, or add --force"
                )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make sure that the folder can be written, and keep other comparisons out of it."""
        marker = self._path / ".comparison.lock"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            marker.touch()
        except OSError as error:
            raise InputError(
                f"cannot write to {self._out}: {error.strerror}. Choose another --out"
            ) from None
        lock = Lock(marker)
        if not lock.try_take():
            raise InputError(f"{lock.holder()} is using {self._out}: choose another --out")
        try:
            self.check()
            yield
        finally:
            lock.release()
            with suppress(OSError):
                marker.unlink()

    def save(self, comparison: Comparison) -> None:
        """Write FILES. The numbers go first, so that trouble with the picture cannot cost them."""
        record, runs, history, picture, records = (self._path / name for name in FILES)
        merged = (
            {"trial": trial["label"], **trial, **run}
            for trial in comparison.trials
            for run in trial["runs"]
        )
        run_rows = (map(row.get, RUN_COLUMNS) for row in merged)
        history_rows = (map(row.get, HISTORY_COLUMNS) for row in comparison.history)
        names = names_in(comparison.records)
        rows = (map(row.get, names) for row in comparison.records)
        write_atomically(
            {
                **({records: _csv(names, rows)} if names else {}),
                runs: _csv(RUN_COLUMNS, run_rows),
                history: _csv(HISTORY_COLUMNS, history_rows),
                record: comparison.to_json().encode() + b"\n",
            }
        )
        for path in [picture] + [records] * (not names):
            path.unlink(missing_ok=True)  # it is of an earlier comparison
        write_atomically({picture: _png(comparison)})


def _csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    safe = ([printable(c) if isinstance(c, str) else c for c in row] for row in rows)
    return csv_bytes([columns, *safe])


def _png(comparison: Comparison) -> bytes:
    from matplotlib.figure import Figure  # not pyplot, which may want a display

    figure = Figure(figure_size(comparison.trials), layout="constrained")
    comparison._draw(figure)
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(out, format="png", dpi=110)
    return out.getvalue()
