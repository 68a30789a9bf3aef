"""`ohmesh compare`."""

from __future__ import annotations

import os
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

from ...topologies import InputError
from ..backends import STARTABLE
from ..comparison import caveats
from ..comparison.display import StudyProgress
from ..comparison.outcome import Comparison
from ..comparison.running import conduct, exit_status
from ..comparison.study import SEEDS, Study
from ..comparison.table import caption, lines
from ..comparison.tries import read_tries
from ..text.names import printable
from . import flags
from .output import catching_stops

EXAMPLES = """\
examples:
  ohmesh compare karate --try "--method accelerated" --try "--method tree-cg" --rate max
  ohmesh compare barbell:10 --job gossip --try "" --try "--mixing classic" --try "--momentum"
  ohmesh compare ring:8 --values heights.csv --jitter 0.01 --fault "0 slow 3 0.05" --out study \\
      --try "--momentum" --try "--algorithm mine.py" --try "--algorithm mine.py --set step=0.2"

Options outside --try apply to all trials. The exit status is that of the worst run."""


def configure(parser: ArgumentParser, name: str) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument_group("the trials").add_argument(
        "--try",
        dest="tries",
        action="append",
        required=True,
        metavar='"FLAGS"',
        help='one trial\'s own flags, in quotes, or "" for none; repeatable',
    )
    _add_flags(parser)
    parse = parser.parse_known_args
    # argparse has no way to let a flag's value look like a flag, as in --try --momentum.
    vars(parser)["parse_known_args"] = lambda words, space: parse(list(_attached(words)), space)


def _add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the study").add_argument
    add("--seeds", type=int, metavar="N", help=f"runs of each trial, from --seed on ({SEEDS})")
    add("--backend", choices=STARTABLE, help="default: sim, the simulator")
    add("--timeout", type=float, metavar="SECONDS", help="give up each run after this real time")
    add("--out", metavar="DIR", help="the folder for the JSON, the CSV files and the plot")
    add("--force", action="store_true", default=None, help="replace an earlier comparison there")
    add("--json", action="store_true", default=None, help="print only the comparison, as JSON")
    flags.add_graph(parser)
    flags.add_solving(parser, None)
    flags.add_faults(parser)


def _attached(words: Sequence[str]) -> Iterator[str]:
    rest = iter(words)
    for word in rest:
        value = next(rest, None) if word == "--try" else None
        yield word if value is None else f"--try={value}"


class _TryParser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def parse_try(text: str) -> dict[str, Any]:
    """The keyword options that a string of flags stands for."""
    parser = _TryParser(add_help=False, allow_abbrev=False)
    _add_flags(parser)
    try:  # on Windows a backslash is part of a path
        words = shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    arguments, unknown = parser.parse_known_args(["GRAPH", *words])
    if unknown:
        raise InputError(f'{unknown[0]!r} is not a flag of a trial: write it like "--method cg"')
    return flags.options(arguments) | ({"json": True} if arguments.json else {})


def execute(arguments: Namespace) -> int:
    tries = read_tries(arguments.tries, parse_try)
    study = Study.checked(arguments.graph, tries, flags.options(arguments, "tries"))
    progress = StudyProgress()
    show = partial(_present, study=study, as_json=arguments.json, progress=progress)
    with catching_stops() as interruption:
        return exit_status(conduct(study, progress, interruption, show))


def _present(comparison: Comparison, study: Study, as_json: bool, progress: StudyProgress) -> None:
    progress.clear()
    if as_json:
        print(comparison.to_json(), flush=True)
        progress.notify(comparison.notices)
        return
    # What qualifies the table goes wherever the table goes, even if it was said at the start.
    of_the_input = set(progress.told).difference(caveats.of_study(study))
    notices = (f"Notice: {printable(n)}" for n in comparison.notices if n not in of_the_input)
    remarks = caption(comparison.seeds, comparison.backend)
    print("\n".join([*lines(comparison.trials), "", *remarks, *notices]), flush=True)
