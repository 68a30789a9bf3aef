"""`ohmesh compare`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from functools import partial

from ..cluster.interruption import catching_signals
from ..cluster.progress import Progress
from ..comparison import caveats
from ..comparison.options import COMPARE_FLAGS, COMPARE_OPTIONS
from ..comparison.outcome import Comparison
from ..comparison.running import exit_status, run_study
from ..comparison.study import Study
from ..comparison.table import caption, lines
from ..comparison.tries import read_tries
from ..options import (
    add_flags,
    given_flags,
)
from ..text.formatting import printable
from . import flags

EXAMPLES = """\
examples:
  ohmesh compare karate --try "--method accelerated" --try "--method tree-cg" --rate max
  ohmesh compare barbell:10 --job gossip --try "" --try "--mixing classic" --try "--momentum"
  ohmesh compare --job gossip --try "--graph ring:16" --try "--graph torus:4,4"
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
        help='one trial\'s own flags, in quotes, or "" for none; repeatable. --graph SPEC is one',
    )
    flags.add_graph_argument(parser, required=False)
    add_flags(parser, COMPARE_FLAGS)
    parse = parser.parse_known_args
    # argparse has no way to let a flag's value look like a flag, as in --try --momentum.
    vars(parser)["parse_known_args"] = lambda words, space: parse(list(_attached(words)), space)


def _attached(words: Sequence[str]) -> Iterator[str]:
    """The words of a command line, with each `--try X` written as `--try=X`."""
    rest = iter(words)
    for word in rest:
        value = next(rest, None) if word == "--try" else None
        yield word if value is None else f"--try={value}"


def execute(arguments: Namespace) -> int:
    tries = read_tries(arguments.tries)
    study = Study.checked(arguments.graph, tries, given_flags(arguments, COMPARE_OPTIONS))
    progress = Progress()
    show = partial(_print_comparison, study=study, as_json=arguments.json, progress=progress)
    with catching_signals() as interruption:
        return exit_status(run_study(study, progress, interruption, show))


def _print_comparison(
    comparison: Comparison, study: Study, as_json: bool, progress: Progress
) -> None:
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
