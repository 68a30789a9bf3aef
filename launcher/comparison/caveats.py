"""What a reader must know before trusting a comparison's table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from ..model.plan import Plan
from ..results.result import Result
from ..text.formatting import listed
from .journal import EndedRun
from .study import Study

CONDITIONS = {
    "tol": "--tol",
    "rate": "--rate",
    "delay_s": "--delay",
    "jitter_s": "--jitter",
    "bandwidth": "--bandwidth",
    "link_timeout_s": "--link-timeout",
}
LATE_FAULT = (
    "A fault came after the nodes had converged. If it set them to work again, the seconds include "
    "their idle wait for it, and so say little of the method. Schedule it earlier."
)
ADAPTIVE_RATE = (
    "The timers chose their own pace, which costs time that a synchronous method does not lose. "
    "To compare seconds, give --rate max."
)
UNPLANNED_LOSSES = (
    "Nodes or links were lost that nobody asked ohmesh to remove, so the graph was another."
)


def gathered(study: Study, runs: Iterable[EndedRun] = ()) -> Iterator[str]:
    """The notices of the plans and of these runs: each once, with the trials that it is about
    unless it is about all."""
    about: dict[str, dict[str, None]] = defaultdict(dict)
    planned = ((trial.label, run.plan.all_notices) for trial in study.trials for run in trial.runs)
    for label, texts in chain(planned, ((run.trial, run.notices) for run in runs)):
        for text in texts:
            about[text][label] = None
    for text, labels in about.items():
        yield text if len(labels) == len(study.trials) else f"{listed(labels)}: {text}"


def of_study(study: Study) -> Iterator[str]:
    """Ways in which the trials are not like for like."""
    trials = study.trials
    # Two algorithms may have one name, and so the source tells their errors apart.
    measures = {(t.measure, t.plan.sources): t.measure for t in trials}
    if len(measures) > 1:
        yield (
            f"The trials' errors are different measures ({'; '.join(measures.values())}), so one "
            "--tol may not ask the same accuracy of them."
        )
    jobs = dict.fromkeys(t.job.name for t in trials if not t.job.presentation.measure.by_user)
    if len(jobs) > 1:
        yield f"The trials solve different problems ({', '.join(jobs)}). --job names one for all."
    for name, flag in CONDITIONS.items():
        if len({getattr(trial.plan.settings, name) for trial in trials}) > 1:
            yield f"The trials differ in {flag}."
    schedules = [[tuple(run.schedule) for run in trial.runs] for trial in trials]
    if any(own != schedules[0] for own in schedules):
        yield (
            "The trials do not get the same faults, since --chaos draws them from each graph. "
            "--fault gives the same to all."
        )
    starts = {values for t in trials if (values := t.job.starting_values(t.plan))}
    if len(starts) > len(set(map(len, starts))):  # graphs of different sizes cannot
        yield "The trials do not start from the same values. --values gives them to all."


def of_run(plan: Plan, result: Result) -> Iterator[str]:
    """One run's own notices, and what makes its costs misleading."""
    yield from result.notices
    if any(_was_done(result, fault["seconds"]) for fault in result.faults):
        yield LATE_FAULT
    if plan.settings.rate == "auto" and result.timers["rate"] is not None:
        yield ADAPTIVE_RATE
    if result.unplanned_losses:
        yield UNPLANNED_LOSSES


def _was_done(result: Result, seconds: float) -> bool:
    """Whether the nodes had converged at this time, going by the last checkpoint before it."""
    rows = [row for row in result.history if row["seconds"] < seconds and row["nodes"] > 1]
    if not rows:
        return bool(seconds > result.seconds["solve"])
    error = rows[-1]["error"]
    return rows[-1]["phase"] == result.job and error is not None and error <= result.tol
