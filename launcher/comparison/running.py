"""Carrying out a study, so that no run's end costs the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import product
from math import fsum

from ...topologies import InputError
from ..cluster.interruption import Interruption
from ..cluster.run import Run
from ..jobs.registry import presentation_of
from ..model.errors import ClusterError
from ..model.run_folder import FORMAT
from ..results.fields import Cost, without_heartbeats
from ..results.records import last_values, recorded_names
from ..results.result import Result, fields_of, series_in
from ..text.formatting import listed
from . import caveats
from .display import StudyDisplay
from .fields import ComparisonFields, RunFields, TrialFields, TrialHistoryRow
from .outcome import Comparison
from .study import Study, Trial


def run_study(
    study: Study,
    display: StudyDisplay,
    interruption: Interruption,
    on_result: Callable[[Comparison], None],
) -> Comparison:
    """Make every run of a study, and save the comparison.

    `on_result` comes before saving, so that a full disk does not cost the answer.
    """
    with study.folder.claimed() if study.folder else nullcontext():
        comparison = _run_all(study, display, interruption)
        try:
            on_result(comparison)
        finally:
            runs = (run for trial in comparison.trials for run in trial["runs"])
            # An earlier comparison does not give way to one that was stopped at once.
            if study.folder and any(run["status"] != "interrupted" for run in runs):
                study.folder.save(comparison)
    return comparison


def _run_all(study: Study, display: StudyDisplay, interruption: Interruption) -> Comparison:
    notices, unlike = caveats.Notices(study), list(caveats.of_study(study))
    display.open(study, [*notices, *unlike])
    runs: dict[str, list[RunFields]] = {trial.label: [] for trial in study.trials}
    history: list[TrialHistoryRow] = []
    series, records = {}, []
    try:
        # Seed by seed, so that the trials have had the same ones whenever this is stopped.
        for (index, seed), trial in product(enumerate(study.seeds), study.trials):
            if interruption.asked:
                break
            display.begin(trial.label, seed)
            record, result = _attempt(trial, trial.runs[index], display, interruption)
            runs[trial.label].append(record)
            if result is not None:
                history += ({"trial": trial.label, "seed": seed, **row} for row in result.history)
                records += [{"trial": trial.label, "seed": seed, **row} for row in result.records]
                series[trial.label, seed] = series_in(result)
                notices.add(trial, caveats.of_run(trial, result))
            display.end(record)
    except KeyboardInterrupt:  # a second Ctrl-C gives up only the run that is under way
        interruption.asked = True
    trials: list[TrialFields] = [
        {
            "label": trial.label,
            "options": trial.flags,
            "graph": trial.graph,
            "job": trial.job.name,
            "measure": trial.measure,
            "tol": trial.settings.tol,
            "runs": runs[trial.label],
        }
        for trial in study.trials
    ]
    ended = sum(run["status"] != "interrupted" for own in runs.values() for run in own)
    planned = len(study.seeds) * len(study.trials)
    stopped = [f"Interrupted after {ended} of {planned} runs."] * (ended < planned)
    fields: ComparisonFields = {
        "format": FORMAT,
        "graph": study.source,
        "options": study.flags,
        "backend": study.backend,
        "seeds": list(study.seeds),
        "interrupted": ended < planned,
        "notices": [*notices, *unlike, *_shortfalls(runs), *stopped],
        "trials": trials,
    }
    return Comparison(fields, history, series, _records=records)


def _attempt(
    trial: Trial, run: Run, display: StudyDisplay, interruption: Interruption
) -> tuple[RunFields, Result | None]:
    """Make one run. Whatever goes wrong becomes its status and reason, with no result."""
    seed = run.plan.settings.seed
    try:
        result = run.finish(run.launch(display), display, interruption)
    except Exception as error:
        return {
            "seed": seed,
            "status": "interrupted" if interruption.asked else "failed",
            "reason": str(error) if isinstance(error, InputError | ClusterError) else repr(error),
            "messages": None,
            "reals_sent": None,
            "bytes_sent": None,
            "seconds": None,
            "error": None,
            "unplanned_losses": False,
            "timing_dependent": False,
            "recorded": {},
        }, None
    fields = fields_of(result)
    phases: list[Cost] = [fields]
    if earlier := fields.get("resistance_phase"):
        phases.append(earlier)
    return {
        "seed": seed,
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
    }, result


def _last_means(result: Result) -> dict[str, float | None]:
    """None for a name whose last value at some node is not finite."""
    last, means = last_values(result.records), {}
    for name in recorded_names(result.records):
        values = [last[v][name] for v in result.nodes if name in last.get(v, ())]
        finite = [x / len(values) for x in values if isinstance(x, int | float)]
        if values:
            means[name] = fsum(finite) if len(finite) == len(values) else None
    return means


def _shortfalls(runs: Mapping[str, Sequence[RunFields]]) -> Iterator[str]:
    """Notices of the trials that failed, or that converged only with some seeds."""
    partial = []
    for label, own in runs.items():
        if failed := next((run for run in own if run["status"] == "failed"), None):
            yield f"{label!r} failed with seed {failed['seed']}: {failed['reason']}"
        if odd := [name for run in own for name, x in run["recorded"].items() if x is None]:
            seeds = [str(run["seed"]) for run in own if None in run["recorded"].values()]
            yield (
                f"{label!r}: The last {listed(dict.fromkeys(odd))} is not finite at some node, "
                f"with the seeds {', '.join(seeds[:20])}."
            )
        statuses = {run["status"] for run in own} - {"interrupted"}
        if "converged" in statuses and len(statuses) > 1:
            partial.append(label)
    if partial:
        yield f"{listed(partial)}: Not all runs converged, so those that did flatter the trial."


def exit_status(comparison: Comparison) -> int:
    """The exit status that the worst run would have had alone."""
    runs = [run for trial in comparison.trials for run in trial["runs"]]
    statuses = {run["status"] for run in runs}
    if comparison.interrupted:
        return 130
    if "failed" in statuses:
        return 1
    if statuses - {"converged", "finished"}:
        return 3
    return 4 if any(run["unplanned_losses"] for run in runs) else 0
