"""`ohmesh run`, `gossip`, `optimize` and `solve`: one job from start to end."""

from __future__ import annotations

import atexit
import gc
from argparse import ArgumentParser, Namespace
from functools import partial

from ...inputs.options import options_in
from ..cluster.interruption import catching_signals
from ..cluster.run import Run
from ..jobs.option_table import ALL_OPTIONS, solving_options
from ..jobs.registry import jobs_of_command
from ..jobs.summary import exit_status
from ..options import (
    ClusterOptions,
    FaultOptions,
    ResumingOptions,
    SiteOptions,
    add_flags,
    given_flags,
)
from . import flags
from .output import check_printing_flags, introduce, note, print_result


def configure(parser: ArgumentParser, name: str) -> None:
    jobs = jobs_of_command(name)
    parser.epilog = jobs[0].examples
    flags.add_graph(parser)
    add_flags(parser, solving_options(jobs))
    add_flags(parser, [*options_in(ClusterOptions), *options_in(ResumingOptions)])
    add_flags(parser, options_in(SiteOptions))
    add_flags(parser, options_in(FaultOptions))
    flags.add_answer(parser, solving_options(jobs))


def execute(arguments: Namespace) -> int:
    options = given_flags(arguments, ALL_OPTIONS)
    job, *others = jobs_of_command(arguments.command)
    job = next((other for other in others if other.own_input in options), job)
    run = Run.checked(arguments.graph, options | {"job": job.name})
    check_printing_flags(run.plan.graph, arguments)
    progress = introduce(run.plan)
    show = partial(print_result, arguments=arguments, progress=progress)
    if (finished := run.finished_result()) is not None:
        note("This run has ended before. This is the result that it saved.")
        show(finished)
        return exit_status(finished)
    if not run.plan.sources:  # or the nodes' code may have files that only the collector closes
        atexit.register(gc.freeze)  # freeing 10,000 simulated nodes would take over a second
    operator = run.launch(progress)
    with catching_signals() as interruption:
        result = run.finish(operator, progress, interruption, show)
    return exit_status(result)
