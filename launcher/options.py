"""The options that all jobs share, and the command-line flags that any options make.

To add one, add a field to a table here, and its keyword to `api.RunOptions`. A job's own options
are in its job.py, and those for reading a graph in topologies/rules/raw.py.
"""

from __future__ import annotations

import os
import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from ..agents.protocol.settings import Settings
from ..inputs.options import Option, options_in
from ..topologies.loading import ReadingOptions
from .backends import STARTABLE

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class ColumnOptions:
    GROUP = "reading the table of --values or --data"

    features: Annotated[
        Sequence[str | int] | None,
        Option("use only these columns; without a header, count from 1", "COLUMN", kind="list"),
    ] = None
    ignore: Annotated[
        Sequence[str | int] | None, Option("leave out these columns", "COLUMN", kind="list")
    ] = None
    node_column: Annotated[
        str | int | None,
        Option("the column that says whose row it is; or index, or header", "NAME"),
    ] = None
    drop_missing: Annotated[
        bool, Option("leave out the rows of --data that have a missing cell", kind="switch")
    ] = False


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@dataclass(frozen=True)
class SolvingOptions:
    GROUP = "solving"

    tol: Annotated[
        float, Option("stop when the error is this small (default: 1e-6)", type=float)
    ] = Settings.tol
    seed: Annotated[
        int, Option("fixes random graphs, clocks and so the result (default: 0)", type=int)
    ] = Settings.seed
    rate: Annotated[
        float | str,
        Option(
            "mean wake-ups a second at each node (default: auto, a pace that the machine keeps up)",
            "R|max|auto",
            type=_number_or_word,
            value_pattern="max|auto",
        ),
    ] = Settings.rate
    link_timeout: Annotated[
        float,
        Option(
            "silence that kills a link (default: 4; more if a core has over 100 nodes)",
            "SECONDS",
            type=float,
        ),
    ] = Settings.link_timeout_s
    delay: Annotated[
        float, Option("every message takes this much longer", "SECONDS", type=float)
    ] = Settings.delay_s
    jitter: Annotated[
        float, Option("and up to this much more, at random", "SECONDS", type=float)
    ] = Settings.jitter_s
    bandwidth: Annotated[
        float | None,
        Option("bytes a second, each way on each link (default: no limit)", "BYTES", type=float),
    ] = Settings.bandwidth
    no_repair: Annotated[
        bool, Option("after a change of the graph, leave all the work to the method", kind="switch")
    ] = False


@dataclass(frozen=True)
class ClusterOptions:
    GROUP = "the cluster"

    backend: Annotated[
        str | None, Option("default: process, one OS process a node", choices=STARTABLE)
    ] = None
    out: Annotated[PathLike | None, Option("the folder to save the run in", "DIR")] = None
    force: Annotated[bool, Option("replace an earlier run in that folder", kind="switch")] = False
    trace: Annotated[bool, Option("also save every wake-up, in wakeups.csv", kind="switch")] = False


@dataclass(frozen=True)
class ResumingOptions:
    GROUP = ClusterOptions.GROUP

    resume: Annotated[
        bool, Option("go on in that folder; a run that has finished is printed", kind="switch")
    ] = False


@dataclass(frozen=True)
class SiteOptions:
    GROUP = "on Kubernetes"

    context: Annotated[str | None, Option("default: kubectl's current one", "NAME")] = None
    namespace: Annotated[str | None, Option("default: that of the context", "NAME")] = None


@dataclass(frozen=True)
class FaultOptions:
    GROUP = "faults"

    fault: Annotated[
        Sequence[str],
        Option(
            "kill, restart, pause or resume NODE...; cut U V; heal [U V]; "
            "link U V [WEIGHT]; unlink U V [ROW]; slow NODE SECONDS. Repeatable",
            '"SECONDS ACTION ARGS"',
            kind="repeated",
            python_alternative="faults",
        ),
    ] = ()
    faults: Annotated[Sequence[str] | PathLike, Option("the same, one a line", "FILE")] = ()
    chaos: Annotated[
        float | None, Option("random faults for this long, by --seed", "SECONDS", type=float)
    ] = None


@dataclass(frozen=True)
class WaitingOptions:
    GROUP = "the answer"

    timeout: Annotated[
        float | None, Option("then give the best answer so far", "SECONDS", type=float)
    ] = None
    progress: Annotated[
        bool, Option("show progress on standard error, as the commands do", kind="python-only")
    ] = False


GRAPH_OPTIONS = (*options_in(ReadingOptions), *options_in(ColumnOptions))
"""Those of every command that takes a GRAPH."""
COMMON_OPTIONS = (
    *GRAPH_OPTIONS,
    *options_in(SolvingOptions),
    *options_in(ClusterOptions),
    *options_in(ResumingOptions),
    *options_in(SiteOptions),
    *options_in(FaultOptions),
    *options_in(WaitingOptions),
)


class _StoreOne(Action):
    """A flag that takes one value. The last counts, and if that overrides another it says so."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: object, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            print(f"ohmesh: {flag} is given more than once: only the last counts", file=sys.stderr)
        setattr(namespace, self.dest, value)


_PARSED_AS: dict[str, dict[str, Any]] = {
    "switch": {"action": "store_true", "default": None},
    "value": {"action": _StoreOne},
    "pair": {"nargs": 2, "action": _StoreOne},
    "pairs": {"nargs": 2, "action": "append"},
    "list": {"nargs": "+", "action": "extend"},
    "repeated": {"action": "append"},
}
"""By the option's kind."""


def add_flags(
    parser: ArgumentParser, options: Iterable[Option], required: Sequence[str] = ()
) -> None:
    """Add a flag for each option, under its group's heading. One that is left out reads as None.

    `required` holds keywords.
    """
    groups = {"": parser.add_argument}
    for option in options:
        if option.kind == "python-only":
            continue
        if option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group).add_argument
        how = {"dest": option.keyword, "help": option.help or None, **_PARSED_AS[option.kind]}
        if option.kind != "switch":
            how.update(metavar=option.metavar, choices=option.choices or None, type=option.type)
        groups[option.group](option.flag, required=option.keyword in required, **how)


def given_flags(arguments: Namespace, options: Iterable[Option]) -> dict[str, Any]:
    """Those of these options that the command line gave, as a caller from Python would."""
    keywords = {option.keyword for option in options}
    return {k: value for k, value in vars(arguments).items() if k in keywords and value is not None}
