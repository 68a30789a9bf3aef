"""`ohmesh report`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..model.folder import write_atomically
from ..report.record import read_record
from ..text.names import printable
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


def execute(arguments: Namespace) -> int:
    folders = filter(None, (arguments.folder, arguments.compare))
    records = {folder: read_record(folder) for folder in folders}
    for folder, record in records.items():
        if record.events is None:
            note(f"Notice: {folder} has no events.jsonl, so its charts over time are empty")

    from ..report.page import page

    path = arguments.folder / "report.html"
    write_atomically({path: page(records[arguments.folder], records.get(arguments.compare))})
    print(printable(str(path)))
    return 0
