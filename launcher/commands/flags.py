"""The flags that several commands share. Each has the name of a keyword of the Python API."""

from __future__ import annotations

from argparse import SUPPRESS, ArgumentParser, Namespace
from typing import Any

from ...topologies.loading import FORMATS
from ..backends import STARTABLE
from ..jobs.base import AnyJob, Job
from ..jobs.registry import JOBS
from ..jobs.resistances.presentation import PHASE_METHOD

_OF_THE_COMMAND = ("command", "execute", "graph", "json", "pair", "graphml")


def options(arguments: Namespace, *others: str) -> dict[str, Any]:
    """The flags that were given, as keyword options, less the command's own and `others`."""
    own = (*_OF_THE_COMMAND, *others)
    return {k: value for k, value in vars(arguments).items() if value is not None and k not in own}


def add_graph(parser: ArgumentParser) -> None:
    parser.add_argument(
        "graph",
        metavar="GRAPH",
        help="a file, - for standard input, or small-world:N,EDGES barbell:N ring:N path:N "
        "complete:N star:N grid:R,C geometric:N,RADIUS karate lesmis",
    )
    add = parser.add_argument_group("reading files").add_argument
    add("--weight", metavar="NAME", help="the edge attribute or column that holds the weight")
    add("--weight-is", choices=("conductance", "resistance"), help="default: conductance")
    add("--unweighted", action="store_true", default=None, help="make every weight 1")
    add("--missing-weight", type=float, metavar="X", help="the weight of edges that have none")
    add("--repeats", choices=("sum", "max"), help="what to do with a pair listed twice")
    add("--ends", nargs=2, metavar="COLUMN", help="the two columns that name an edge's ends")
    add("--format", choices=FORMATS, help="default: told from the name and the content")
    add("--encoding", metavar="NAME", help="such as cp1252, if the file does not say")
    add("--decimal", choices=("point", "comma"), help="settles numbers such as 1,234")
    add = parser.add_argument_group("reading the table of --values or --data").add_argument
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
    add("--features", **names, help="use only these columns; without a header, count from 1")
    add("--ignore", **names, help="leave out these columns")
    add(
        "--drop-missing",
        action="store_true",
        default=None,
        help="leave out the rows of --data that have a missing cell",
    )


def _rate(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def add_solving(parser: ArgumentParser, job: AnyJob | None) -> None:
    """The settings of one job; or, for None, of whichever job the user picks."""
    add = parser.add_argument_group("solving").add_argument
    if job is None:
        add(
            "--job",
            choices=JOBS,
            help="default: resistances, or what the other flags imply",
        )
        others = f"for gossip the default is {PHASE_METHOD}; with --data, as in `ohmesh optimize`"
        add("--method", help=f"{Job.method_help}; {others}")
    else:
        add("--method", help=job.method_help)
    add("--tol", type=float, help="stop when the error is this small (default: 1e-6)")
    add("--seed", type=int, help="fixes random graphs, clocks and so the result (default: 0)")
    add(
        "--rate",
        type=_rate,
        metavar="R|max",
        help="mean wake-ups a second at each node (default: a pace that the machine keeps up)",
    )
    add(
        "--link-timeout",
        type=float,
        metavar="SECONDS",
        help="silence that kills a link (default: 4; more if a core has over 100 nodes)",
    )
    add("--delay", type=float, metavar="SECONDS", help="every message takes this much longer")
    add("--jitter", type=float, metavar="SECONDS", help="and up to this much more, at random")
    add(
        "--no-repair",
        action="store_true",
        default=None,
        help="after a change of the graph, leave all the work to the method",
    )
    if job is None or job.mixes:
        add("--mixing", help="the weights of the links (default: resistance)")
        add("--resistance-tol", type=float, metavar="TOL", help="for those resistances (1e-6)")
    for each in JOBS.values() if job is None else [job]:
        each.add_arguments(parser)
    if job is not None and "momentum" not in job.implied_by:  # so that the refusal names the job
        add("--momentum", action="store_true", default=None, help=SUPPRESS)


def add_cluster(parser: ArgumentParser, *, needs_out: bool) -> None:
    add = parser.add_argument_group("the cluster").add_argument
    add("--backend", choices=STARTABLE, help="default: process, one OS process a node")
    add("--out", metavar="DIR", required=needs_out, help="the folder to save the run in")
    add("--force", action="store_true", help="replace an earlier run in that folder")
    add("--trace", action="store_true", help="also save every wake-up, in wakeups.csv")


def add_faults(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("faults").add_argument
    add(
        "--fault",
        action="append",
        metavar='"SECONDS ACTION ARGS"',
        help="kill, restart, pause or resume NODE...; cut or unlink U V; heal [U V]; "
        "link U V [WEIGHT]; slow NODE SECONDS. Repeatable",
    )
    add("--faults", metavar="FILE", help="the same, one a line")
    add("--chaos", type=float, metavar="SECONDS", help="random faults for this long, by --seed")


def add_answer(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the answer").add_argument
    add("--timeout", type=float, metavar="SECONDS", help="then give the best answer so far")
    add("--json", action="store_true", help="print only the result, as JSON")
    add(
        "--pair",
        nargs=2,
        action="append",
        metavar=("U", "V"),
        help="also show this pair's resistance and commute time; repeatable",
    )
    add("--graphml", metavar="FILE", help="write the live graph with its resistances")
