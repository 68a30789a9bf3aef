"""Writing a run folder's report.html."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ...inputs.errors import InputError
from ..cluster.keeping.saved_run import SavedRun, read_saved_run
from ..model.own_files import REPORT, OwnFiles
from ..model.run_folder import RunFolder, stamp, write_atomically


def save_report(
    folder: Path, beside: Path | None = None, note: Callable[[str], None] = lambda text: None
) -> Path:
    """Write the report of the run in `folder`, with the convergence of another `beside` it. Returns
    its path."""

    def read(path: Path) -> SavedRun:
        with OwnFiles(RunFolder(path)).held():
            saved = read_saved_run(path)
        if saved.events is None:
            note(f"Notice: {path} has no events.jsonl, so its charts over time are empty")
        return saved

    drawn_from = stamp(folder / "result.json")
    saved, other = read(folder), read(beside) if beside else None

    from .page import page

    content = page(saved, other)  # slow, so no save is kept waiting for it
    with OwnFiles(RunFolder(folder)).held() as files:
        if files.strangers([REPORT]):
            raise InputError(f"{folder / REPORT} is no report of ohmesh's: move it away")
        if stamp(folder / "result.json") != drawn_from:
            content = page(read_saved_run(folder), other)
        write_atomically({folder / REPORT: content})
    return folder / REPORT
