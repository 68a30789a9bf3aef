"""The options of a drill, beside those of its runs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from ...agents.protocol.settings import check_choice
from ...inputs.errors import InputError, naming
from ...inputs.options import Option, options_in
from ..backends import STARTABLE
from ..jobs.option_table import any_job_options
from ..model.errors import as_input_error
from ..model.faults import ACTIONS
from ..options import GRAPH_OPTIONS, PathLike, SiteOptions

RUNS = 100
TIMEOUT_S = 60.0
RATE = "max"
_UNDOES = {"resume": "pause", "heal": "cut"}


@dataclass(frozen=True)
class DrillOptions:
    GROUP = "the drill"

    runs: Annotated[int, Option(f"how many, unless one fails ({RUNS})", "N", type=int)] = RUNS
    actions: Annotated[
        str | Sequence[str],
        Option(f"the faults to draw (default: {','.join(ACTIONS)})", "kill,restart,..."),
    ] = ACTIONS
    within: Annotated[
        float | None,
        Option(
            "how far an output may be from an undisturbed run's (default: measured)",
            "X",
            type=float,
        ),
    ] = None
    outputs: Annotated[
        str | Sequence[str] | None,
        Option("compare only the outputs of these names (default: all)", "NAME", kind="list"),
    ] = None
    check: Annotated[
        Any, Option("judge by this file's check(result), which fails by raising", "FILE")
    ] = None
    backend: Annotated[str, Option("default: sim, the simulator", choices=STARTABLE)] = "sim"
    timeout: Annotated[
        float,
        Option(f"the real time for a run with no faults ({TIMEOUT_S:g})", "SECONDS", type=float),
    ] = TIMEOUT_S
    out: Annotated[
        PathLike | None, Option("the folder for the run that fails, and its report", "DIR")
    ] = None
    force: Annotated[bool, Option("replace an earlier run in that folder", kind="switch")] = False


DRILL_OPTIONS = (
    *options_in(DrillOptions),
    *GRAPH_OPTIONS,
    *any_job_options(),
    *options_in(SiteOptions),
)


def read_outputs(given: object) -> tuple[str, ...]:
    """The names of --outputs, from a list or from one text."""
    names = [given] if isinstance(given, str) else given
    names = tuple(names) if isinstance(names, Iterable) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"--outputs needs the names of one or more outputs, not {given!r}")
    return names


def read_actions(given: object) -> frozenset[str]:
    """The actions of --actions, from a list or from one text with commas."""
    words = given.replace(",", " ").split() if isinstance(given, str) else given
    if not isinstance(words, Iterable) or not (words := list(words)):
        raise InputError(f"--actions needs some of {', '.join(ACTIONS)}")
    with naming("--actions"), as_input_error():
        actions = frozenset(check_choice("action", str(word).lower(), ACTIONS) for word in words)
    for undoing, fault in _UNDOES.items():
        if undoing in actions and fault not in actions:
            raise InputError(f"--actions has {undoing}, which only undoes {fault}: add that")
    return actions
