"""The arguments that several commands share, beside the flags that the tables of options give."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from ...inputs.options import Option, options_in
from ..options import GRAPH_OPTIONS, WaitingOptions, add_flags


@dataclass(frozen=True)
class PrintingFlags:
    """What to print of a result. Only the command line has these."""

    GROUP = WaitingOptions.GROUP

    json: Annotated[bool, Option("print only the result, as JSON", kind="switch")] = False
    pair: Annotated[
        Sequence[Sequence[str]],
        Option(
            "also show this pair's resistance and commute time; repeatable",
            ("U", "V"),
            kind="pairs",
        ),
    ] = ()
    shown_pairs: Annotated[
        str | None, Option("the same, for a table of two columns", "FILE", unusual_flag="--pairs")
    ] = None
    graphml: Annotated[
        str | None, Option("write the live graph with its resistances or flows", "FILE")
    ] = None


def add_graph_argument(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "graph",
        nargs=None if required else "?",
        metavar="GRAPH",
        help="a file, - for standard input, or small-world:N,EDGES barbell:N ring:N path:N "
        "complete:N star:N grid:R,C torus:R,C hypercube:D exponential:N regular:N,D random:N,P "
        "geometric:N,RADIUS karate lesmis",
    )


def add_graph(parser: ArgumentParser) -> None:
    """Add GRAPH, and the flags for reading it and its tables."""
    add_graph_argument(parser)
    add_flags(parser, GRAPH_OPTIONS)


def add_names(parser: ArgumentParser) -> None:
    """Add --names, to a command that names the nodes of a running cluster."""
    add_flags(parser, [option for option in GRAPH_OPTIONS if option.keyword == "names"])


def add_answer(parser: ArgumentParser, of_the_job: Sequence[Option] = ()) -> None:
    """Add the flags of a command that waits for a result and prints it, but for those that its job
    has too."""
    taken = {option.flag for option in of_the_job}
    printing = (option for option in options_in(PrintingFlags) if option.flag not in taken)
    add_flags(parser, [*options_in(WaitingOptions), *printing])
