"""The jobs. To add one, subclass JobKind and Presentation in its own folder, and name it here."""

from __future__ import annotations

from collections.abc import Collection
from itertools import chain
from typing import Any

from ..results.fields import ResultFields
from ..results.result import JOB_VIEWS, JobView
from .algorithm.job import Algorithm
from .base import AnyJob
from .gossip.job import Gossip
from .optimize.job import Optimize
from .presentation import Presentation
from .resistances.job import Resistances
from .solve.job import Solve

RESISTANCES = Resistances()
"""The default job, and the first phase of any job that weights its links by resistances."""
JOBS: dict[str, AnyJob] = {
    job.name: job for job in (RESISTANCES, Gossip(), Optimize(), Solve(), Algorithm())
}
JOB_VIEWS.update(
    {name: JobView(job.by_node_fields, job.notebook_view) for name, job in JOBS.items()}
)


def jobs_of_command(command: str) -> list[AnyJob]:
    """The jobs that a command can run. It runs the first, unless another's `own_input` is given."""
    return [job for job in JOBS.values() if job.command == command]


def implied_job(options: Collection[str]) -> AnyJob:
    """The job that these options ask for, when none is named."""
    by_name = (job for job in JOBS.values() if any(name in options for name in job.named_by))
    by_input = (job for job in reversed(JOBS.values()) if job.own_input in options)
    by_option = (job for job in JOBS.values() if any(name in options for name in job.implied_by))
    return next(chain(by_name, by_input, by_option), RESISTANCES)


def presentation_of(fields: ResultFields, phase: str | None = None) -> Presentation[Any]:
    """How a result is shown, or one phase of it."""
    return JOBS[phase or fields["job"]].presentation_for(bool(fields.get("sketch")))
