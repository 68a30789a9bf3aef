"""Carrying out a study, so that no run's end costs the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from itertools import product

from ..cluster.interruption import Interruption
from ..cluster.progress import Display
from ..model.run_folder import FORMAT
from ..text.formatting import counted, listed
from . import caveats
from .batch import Batch
from .display import StudyDisplay
from .fields import ComparisonFields, RunFields, TrialFields
from .files import OutputFolder
from .journal import EndedRun, Journal, joined_records
from .outcome import Comparison
from .study import Study, Trial


def run_study(
    study: Study,
    display: Display,
    interruption: Interruption,
    on_result: Callable[[Comparison], None],
) -> Comparison:
    """Make every run of a study that its folder lacks, and save each as it ends.

    `on_result` comes before the last save, so that a full disk does not cost the answer.
    """
    with closing(OutputFolder(study.claim)) if study.claim else nullcontext() as folder:
        sweep = _Sweep(study, folder)
        try:
            sweep.run_all(StudyDisplay(display, study), interruption)
        except KeyboardInterrupt:  # it must not cost the runs that have ended
            interruption.asked = True
        fields, runs = sweep.so_far()
        history = [row for run in runs for row in run.history()]
        comparison = Comparison(fields, history, _records=joined_records(runs))
        try:
            on_result(comparison)
        finally:
            if folder and any(run.fields["status"] != "interrupted" for run in runs):
                display.notify(folder.save(comparison, runs))
        if not folder and any(run.fields["status"] == "failed" for run in runs):
            display.notify(["To keep the logs of the runs that fail, add --out DIR."])
    return comparison


class _Sweep:
    """The runs of one study: those that have ended, and the making of the others."""

    def __init__(self, study: Study, folder: OutputFolder | None) -> None:
        self._study, self._folder = study, folder
        self._journal = Journal(folder.journal_path if folder else None)
        self._unlike = list(caveats.of_study(study))
        # Seed by seed, so that the trials have had the same ones whenever this is stopped.
        self._planned = {
            (trial.label, seed): (trial, trial.runs[index])
            for (index, seed), trial in product(enumerate(study.seeds), study.trials)
        }

    def run_all(self, display: StudyDisplay, interruption: Interruption) -> None:
        done = {key for key, run in self._journal.runs.items() if run.is_done}
        display.open([*caveats.gathered(self._study), *self._unlike], len(done))
        missing = {
            key: replace(run, logs=self._folder.logs_of(key) if self._folder else None)
            for key, (_, run) in self._planned.items()
            if key not in done
        }
        Batch(missing, interruption, display, self._save).run()

    def _save(self, run: EndedRun) -> None:
        self._journal.add(run)
        if self._folder and run.fields["status"] != "interrupted":
            self._folder.add(run, _trial_fields(self._planned[run.key][0], []), self.so_far)

    def so_far(self) -> tuple[ComparisonFields, list[EndedRun]]:
        study, known = self._study, self._journal.runs
        runs = [known[key] for key in self._planned if key in known]
        notices = caveats.gathered(study, runs)
        by_trial: dict[str, list[RunFields]] = {trial.label: [] for trial in study.trials}
        for run in runs:
            by_trial[run.trial].append(run.fields)
        ended = sum(run.fields["status"] != "interrupted" for run in runs)
        planned = len(self._planned)
        stopped = [f"Interrupted after {ended} of {planned} runs."] if ended < planned else []
        fields: ComparisonFields = {
            "format": FORMAT,
            "graph": study.source,
            "options": study.flags,
            "backend": study.backend,
            "seeds": list(study.seeds),
            "interrupted": ended < planned,
            "notices": [*notices, *self._unlike, *_shortfalls(by_trial), *stopped],
            "trials": [_trial_fields(trial, by_trial[trial.label]) for trial in study.trials],
        }
        return fields, runs


def _trial_fields(trial: Trial, runs: list[RunFields]) -> TrialFields:
    return {
        "label": trial.label,
        "options": trial.flags,
        "graph": trial.graph,
        "job": trial.job.name,
        "measure": trial.measure,
        "tol": trial.plan.settings.tol,
        "runs": runs,
    }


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
        if short := [run for run in own if run["status"] in ("timeout", "stalled")]:
            how = " or ".join(dict.fromkeys(run["status"] for run in short))
            yield f"{label!r}: {counted(len(short), 'run')} did not converge ({how})."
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
