"""`ohmesh run`, `gossip` and `optimize`: one job from start to end."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

from ..cluster.whole_run import Run
from ..jobs.registry import jobs_of_command
from ..jobs.summary import exit_status
from . import flags
from .output import catching_stops, check_wishes, introduce, present


def configure(parser: ArgumentParser, name: str) -> None:
    job, *others = jobs_of_command(name)
    parser.epilog = job.examples
    flags.add_graph(parser)
    flags.add_solving(parser, job)
    for other in others:
        other.add_arguments(parser)
    flags.add_cluster(parser, needs_out=False)
    flags.add_faults(parser)
    flags.add_answer(parser)


def execute(arguments: Namespace) -> int:
    options = flags.options(arguments)
    job, *others = jobs_of_command(arguments.command)
    job = next((other for other in others if other.own_input in options), job)
    run = Run.checked(arguments.graph, options | {"job": job.name})
    check_wishes(run.plan.graph, arguments)
    progress = introduce(run.plan)
    operator = run.launch(progress)
    show = partial(present, arguments=arguments, progress=progress)
    with catching_stops() as interruption:
        result = run.finish(operator, progress, interruption, show)
    return exit_status(result)
