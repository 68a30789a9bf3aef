"""`ohmesh reproduce`: redo the paper's experiments."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..reproduce.catalogue import EXPERIMENTS, check_out_folder, run_experiment
from ..reproduce.experiment import Setup
from ..text.text_table import text_table

EXAMPLES = """\
examples:
  ohmesh reproduce --out paper
  ohmesh reproduce --out preview --quick --only barbell --only conjecture

experiments:
"""


def configure(parser: ArgumentParser, name: str) -> None:
    topics = (f"  {name:<13} {entry.topic}" for name, entry in EXPERIMENTS.items())
    parser.epilog = EXAMPLES + "\n".join(topics)
    add = parser.add_argument
    add("--out", metavar="DIR", required=True, help="the folder for the plots and their data")
    add("--force", action="store_true", help="replace earlier plots and data in that folder")
    add("--quick", action="store_true", help="smaller graphs and fewer samples than the paper's")
    add("--seed", type=int, default=0, help="fixes the random graphs and clocks (default: 0)")
    add(
        "--only",
        action="append",
        choices=EXPERIMENTS,
        metavar="EXPERIMENT",
        help="run this experiment and not the others; repeatable",
    )


def execute(arguments: Namespace) -> int:
    setup, out = Setup(arguments.seed, arguments.quick), Path(arguments.out)
    names = [name for name in EXPERIMENTS if name in (arguments.only or EXPERIMENTS)]
    check_out_folder(out, names, arguments.force)
    for number, name in enumerate(names, 1):
        entry = EXPERIMENTS[name]
        print(f"[{number}/{len(names)}] {name} ...", file=sys.stderr, flush=True)
        findings = run_experiment(name, setup, out)
        lines = [f"{name}: {entry.topic}", "", *text_table(findings.header, findings.rounded())]
        lines += ["", *findings.remarks, f"Wrote {', '.join(entry.files(name))}.", ""]
        print("\n".join(lines), flush=True)
    return 0
