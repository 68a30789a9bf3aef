"""`ohmesh drill`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from ..cluster.interruption import catching_signals
from ..cluster.progress import Progress
from ..drills.options import DRILL_OPTIONS, RATE
from ..drills.search import Search
from ..drills.setup import Setup
from ..options import add_flags, given_flags
from . import flags
from .output import note

EXAMPLES = f"""\
examples:
  ohmesh drill ring:6 --algorithm average.py --values heights.csv --runs 200 --out found
  ohmesh drill grid:3,3 --algorithm elect.py --check one_leader.py --actions kill,restart
  ohmesh drill karate --method tree-cg

Here --rate is {RATE} by default. The exit status is 0 if all runs pass, 1 if one fails, and 2 if
none fails but an output cannot be judged."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    flags.add_graph_argument(parser)
    parser.add_argument("--json", action="store_true", help="print only the outcome, as JSON")
    add_flags(parser, DRILL_OPTIONS)


def execute(arguments: Namespace) -> int:
    setup = Setup(arguments.graph, given_flags(arguments, DRILL_OPTIONS))
    with catching_signals() as interruption:
        drill = Search(setup, Progress(), interruption).run()
    if arguments.json:
        print(drill.to_json(), flush=True)
        if drill.failure:
            note(f"Failed: {drill.failure['reason']}.")
        else:
            note(str(drill) if drill.status == "inconclusive" else str(drill).partition("\n")[0])
    else:
        print(drill, flush=True)
    return {"passed": 0, "failed": 1, "inconclusive": 2, "interrupted": 130}[drill.status]
