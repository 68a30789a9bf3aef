"""`ohmesh report`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..cluster.saved_run import SavedRun, read_saved_run
from ..model.run_folder import RunFolder, stamp, write_atomically
from ..text.formatting import printable
from .output import note

EXAMPLES = """\
examples:
  ohmesh report run1
  ohmesh report by-resistance --compare by-laplacian

The page is one file that works offline. An earlier report.html is replaced."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of a run")
    parser.add_argument(
        "--compare",
        metavar="DIR",
        type=Path,
        help="also show the convergence of this other run of the same command",
    )


def _read(path: Path) -> SavedRun:
    with RunFolder(path).results():
        saved = read_saved_run(path)
    if saved.events is None:
        note(f"Notice: {path} has no events.jsonl, so its charts over time are empty")
    return saved


def execute(arguments: Namespace) -> int:
    folder, path = arguments.folder, arguments.folder / "report.html"
    drawn_from = stamp(folder / "result.json")
    saved = _read(folder)
    other = _read(arguments.compare) if arguments.compare else None

    from ..report.page import page

    content = page(saved, other)  # slow, so no save is kept waiting for it
    with RunFolder(folder).results():
        if stamp(folder / "result.json") != drawn_from:
            content = page(read_saved_run(folder), other)
        write_atomically({path: content})
    print(printable(str(path)))
    return 0
