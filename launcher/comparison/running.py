"""Carrying out a study, so that no run's end costs the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any

from ...topologies import InputError
from ..cluster.interruption import Interruption
from ..cluster.whole_run import Run
from ..model.errors import ClusterError
from ..model.run_folder import FORMAT
from ..results.fields import without_heartbeats
from ..results.result import Result, series_in
from ..text.names import listed
from . import caveats
from .display import QuietStudy
from .outcome import Comparison
from .study import Study, Trial

COSTS = ("messages", "reals_sent", "seconds")


def conduct(
    study: Study,
    display: QuietStudy,
    interruption: Interruption,
    on_result: Callable[[Comparison], None],
) -> Comparison:
    """`on_result` comes before saving, so that a full disk does not cost the answer."""
    with study.destination.claimed() if study.destination else nullcontext():
        comparison = _run_all(study, display, interruption)
        try:
            on_result(comparison)
        finally:
            runs = (run for trial in comparison.trials for run in trial["runs"])
            # An earlier comparison does not give way to one that was stopped at once.
            if study.destination and any(run["status"] != "interrupted" for run in runs):
                study.destination.save(comparison)
    return comparison


def _run_all(study: Study, display: QuietStudy, interruption: Interruption) -> Comparison:
    notices, unlike = caveats.Notices(study), list(caveats.of_study(study))
    display.open(study, [*notices, *unlike])
    runs: dict[str, list[dict[str, Any]]] = {trial.label: [] for trial in study.trials}
    history: list[dict[str, Any]] = []
    series = {}
    try:
        # Seed by seed, so that the trials have had the same ones whenever this is stopped.
        for (index, seed), trial in product(enumerate(study.seeds), study.trials):
            if interruption.asked:
                break
            display.begin(trial.label, seed)
            record, result = _attempt(trial, trial.runs[index], display, interruption)
            runs[trial.label].append(record)
            if result is not None:
                history += ({"trial": trial.label, "seed": seed} | row for row in result.history)
                series[trial.label, seed] = series_in(result)
                notices.add(trial, caveats.of_run(trial, result))
            display.end(record)
    except KeyboardInterrupt:  # a second Ctrl-C gives up only the run that is under way
        interruption.asked = True
    trials = [
        {
            "label": trial.label,
            "options": trial.flags,
            "job": trial.job.name,
            "measure": caveats.measure(trial),
            "tol": trial.settings.tol,
            "runs": runs[trial.label],
        }
        for trial in study.trials
    ]
    ended = sum(run["status"] != "interrupted" for own in runs.values() for run in own)
    planned = len(study.seeds) * len(study.trials)
    stopped = [f"Interrupted after {ended} of {planned} runs."] * (ended < planned)
    fields = {
        "format": FORMAT,
        "graph": study.source,
        "options": study.flags,
        "backend": study.backend,
        "seeds": list(study.seeds),
        "interrupted": ended < planned,
        "notices": [*notices, *unlike, *_shortfalls(runs), *stopped],
        "trials": trials,
    }
    return Comparison(fields, history, series)


def _attempt(
    trial: Trial, run: Run, display: QuietStudy, interruption: Interruption
) -> tuple[dict[str, Any], Result | None]:
    record: dict[str, Any] = {"seed": run.plan.settings.seed, "status": "failed", "reason": ""}
    record |= dict.fromkeys((*COSTS, "error")) | {"unplanned_losses": False}
    try:
        result = run.finish(run.launch(display), display, interruption)
    except Exception as error:
        ours = isinstance(error, InputError | ClusterError)
        status = "interrupted" if interruption.asked else "failed"
        return record | {"status": status, "reason": str(error) if ours else repr(error)}, None
    phases = [vars(result), *filter(None, [getattr(result, "resistance_phase", None)])]
    return record | {
        "status": result.status,
        "reason": result.reason,
        "messages": sum(without_heartbeats(p["messages"]) for p in phases),
        "reals_sent": sum(phase["reals_sent"] for phase in phases),
        "seconds": result.seconds["solve"],
        "error": getattr(result, trial.job.presentation.measure.field),
        "unplanned_losses": result.unplanned_losses,
    }, result


def _shortfalls(runs: Mapping[str, Sequence[Mapping[str, Any]]]) -> Iterator[str]:
    partial = []
    for label, own in runs.items():
        if failed := next((run for run in own if run["status"] == "failed"), None):
            yield f"{label!r} failed with seed {failed['seed']}: {failed['reason']}"
        statuses = {run["status"] for run in own} - {"interrupted"}
        if "converged" in statuses and len(statuses) > 1:
            partial.append(label)
    if partial:
        yield f"{listed(partial)}: Not all runs converged, so those that did flatter the trial."


def exit_status(comparison: Comparison) -> int:
    """As for a single run, by the worst."""
    runs = [run for trial in comparison.trials for run in trial["runs"]]
    statuses = {run["status"] for run in runs}
    if comparison.interrupted:
        return 130
    if "failed" in statuses:
        return 1
    if statuses - {"converged", "finished"}:
        return 3
    return 4 if any(run["unplanned_losses"] for run in runs) else 0
