"""`ohmesh report`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..report.saving import save_report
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


def execute(arguments: Namespace) -> int:
    print(printable(str(save_report(arguments.folder, arguments.compare, note))))
    return 0
