"""`ohmesh kill`, `restart`, `pause`, `resume`, `cut` and `heal`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ..cluster.operator import Operator
from ..model.faults import NODE_ACTIONS
from ..model.folder import RunFolder


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = f"example:\n  ohmesh {name} live 3 4"
    parser.add_argument("folder", metavar="DIR", help="the --out folder of a running cluster")
    if name in NODE_ACTIONS:
        parser.add_argument("nodes", nargs="+", metavar="NODE", help="an id or a label")
    else:
        count: int | str = 2 if name == "cut" else "*"
        parser.add_argument("nodes", nargs=count, metavar="END", help="the two ends of an edge")


def execute(arguments: Namespace) -> int:
    operator = Operator(RunFolder.open(arguments.folder))
    try:
        operator.injure(arguments.command, arguments.nodes)
    finally:
        operator.release()
    return 0
