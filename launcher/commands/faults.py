"""`ohmesh kill`, `restart`, `pause`, `resume`, `cut`, `heal`, `link`, `unlink` and `slow`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ..cluster.operating.operator import Operator
from ..model.faults import KINDS, EdgeFault
from ..model.run_folder import RunFolder
from .flags import add_names
from .output import note


def configure(parser: ArgumentParser, name: str) -> None:
    words = {"slow": "3 0.05", "link": "3 4 0.5"}.get(name, "3 4")
    parser.epilog = f"example:\n  ohmesh {name} live {words}"
    parser.set_defaults(amount=None)
    add = parser.add_argument
    add("folder", metavar="DIR", help="the --out folder of a running cluster")
    if not issubclass(KINDS[name], EdgeFault):
        add("nodes", nargs=1 if name == "slow" else "+", metavar="NODE", help="an id or a label")
    else:
        add("nodes", nargs="*" if name == "heal" else 2, metavar="END", help="an edge's two ends")
    if name == "slow":
        add("amount", metavar="SECONDS", help="how much longer its messages take; 0 ends it")
    elif name == "link":
        usual = "default: what the edge had last, or 1"
        add("amount", nargs="?", metavar="WEIGHT", help=f"in the graph's own unit ({usual})")
    elif name == "unlink":
        add("amount", nargs="?", metavar="ROW", help="of one circuit in a case (default: all)")
    add_names(parser)


def execute(arguments: Namespace) -> int:
    with Operator(RunFolder.open(arguments.folder)) as operator:
        amount = [] if arguments.amount is None else [arguments.amount]
        for notice in operator.inject(
            arguments.command, [*arguments.nodes, *amount], arguments.names
        ):
            note(f"Notice: {notice}")
    return 0
