"""`ohmesh run`, `gossip` and `optimize`: one job from start to end."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

from ..cluster.whole_run import Run
from ..jobs.registry import job_of_command
from ..jobs.summary import exit_status
from . import flags
from .output import check_wishes, introduce, present, watching


def configure(parser: ArgumentParser, name: str) -> None:
    job = job_of_command(name)
    parser.set_defaults(job=job.name)
    parser.epilog = job.examples
    flags.add_graph(parser)
    flags.add_solving(parser, job)
    flags.add_cluster(parser, needs_out=False)
    flags.add_faults(parser)
    flags.add_answer(parser)


def execute(arguments: Namespace) -> int:
    run = Run.checked(arguments.graph, flags.options(arguments))
    check_wishes(run.plan.graph, arguments)
    introduce(run.plan)
    operator = run.launch()
    with watching() as on_step:
        result = run.finish(operator, on_step, partial(present, arguments=arguments))
    return exit_status(result)
