"""The jobs. To add one, subclass Job and Presentation in a folder of its own, and name it here."""

from __future__ import annotations

from collections.abc import Collection

from ..results.result import JOB_VIEWS
from .algorithm.job import Algorithm
from .base import AnyJob
from .gossip.job import Gossip
from .optimize.job import Optimize
from .resistances.job import Resistances

RESISTANCES = Resistances()
"""The default job, and the first phase of any job that weights its links by resistances."""
JOBS: dict[str, AnyJob] = {
    job.name: job for job in (RESISTANCES, Gossip(), Optimize(), Algorithm())
}
JOB_VIEWS.update({name: job.view for name, job in JOBS.items()})


def jobs_of_command(command: str) -> list[AnyJob]:
    """The jobs that a command can run. It runs the first, unless another's `own_input` is given."""
    return [job for job in JOBS.values() if job.command == command]


def implied_job(options: Collection[str]) -> AnyJob:
    """The job that these options ask for, when none is named."""
    by_input = (job for job in reversed(JOBS.values()) if job.own_input in options)
    by_option = (job for job in JOBS.values() if any(name in options for name in job.implied_by))
    return next(by_input, next(by_option, RESISTANCES))
