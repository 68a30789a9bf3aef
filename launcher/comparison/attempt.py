"""Making one run of a comparison, in the launcher or in a worker."""

from __future__ import annotations

from collections.abc import Callable
from math import fsum

from ...inputs.errors import InputError
from ..cluster import workers
from ..cluster.interruption import Interruption
from ..cluster.run import Run
from ..jobs.registry import presentation_of
from ..model.errors import ClusterError
from ..results.fields import Cost, without_heartbeats
from ..results.record_table import last_values
from ..results.records import names_in
from ..results.result import Result, fields_of
from . import caveats
from .display import News, RunDisplay
from .fields import RunFields
from .journal import EndedRun


def attempt(
    label: str,
    run: Run,
    tell: Callable[[News], None] = workers.tell,
    interruption: Interruption = workers.INTERRUPTION,
) -> EndedRun:
    """Whatever goes wrong becomes the run's status and reason. The defaults are a worker's."""
    display = RunDisplay((label, run.plan.settings.seed), tell)
    try:
        result = run.finish(run.launch(display), display, interruption)
    except Exception as error:
        return without_result(label, run, error, interruption)
    fields = fields_of(result)
    phases: list[Cost] = [fields]
    if earlier := fields.get("resistance_phase"):
        phases.append(earlier)
    own: RunFields = {
        "seed": run.plan.settings.seed,
        "status": fields["status"],
        "reason": fields["reason"],
        "messages": sum(without_heartbeats(phase["messages"]) for phase in phases),
        "reals_sent": sum(phase["reals_sent"] for phase in phases),
        "bytes_sent": sum(phase["bytes_sent"] or 0 for phase in phases),
        "seconds": fields["seconds"]["solve"],
        "error": presentation_of(fields).measure.of(fields),
        "unplanned_losses": result.unplanned_losses,
        "timing_dependent": result.timing_dependent,
        "recorded": _last_means(result),
    }
    notices = list(caveats.of_run(run.plan, result))
    return EndedRun(label, own, notices, result.history, result._records)


def without_result(label: str, run: Run, error: Exception, interruption: Interruption) -> EndedRun:
    is_worded = isinstance(error, InputError | ClusterError | workers.Crashed)
    fields: RunFields = {
        "seed": run.plan.settings.seed,
        "status": "interrupted" if interruption.asked else "failed",
        "reason": str(error) if is_worded else repr(error),
        "messages": None,
        "reals_sent": None,
        "bytes_sent": None,
        "seconds": None,
        "error": None,
        "unplanned_losses": False,
        "timing_dependent": False,
        "recorded": {},
    }
    return EndedRun(label, fields)


def _last_means(result: Result) -> dict[str, float | None]:
    """None for a name whose last value at some node is not finite."""
    last, means = last_values(fields_of(result).get("records")), {}
    for name in names_in(last.values()):
        values = [last[v][name] for v in result.nodes if name in last.get(v, ())]
        finite = [x / len(values) for x in values if isinstance(x, int | float)]
        if values:
            means[name] = fsum(finite) if len(finite) == len(values) else None
    return means
