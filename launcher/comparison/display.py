"""What the user is shown while a study goes on."""

from __future__ import annotations

from collections.abc import Iterable

from ..cluster.progress import Display, Progress, Warnings
from ..text.formatting import counted
from .fields import RunFields
from .study import Study
from .table import in_seconds


class StudyDisplay(Display):
    """The base of a study's displays. It shows only advice, and names the run that it is about."""

    _run = ""

    way_out = "Ctrl-C keeps the runs that are done, and --timeout limits each run."

    def open(self, study: Study, notices: Iterable[str]) -> None:
        """Called before the first run."""
        self.notify(notices)

    def skip(self, count: int) -> None:
        """Called with the number of runs that an earlier command has made."""

    def begin(self, label: str, seed: int) -> None:
        """Called before each run."""
        self._run = f"{label!r}, seed {seed}"

    def end(self, run: RunFields) -> None:
        """Called after each run."""

    def advise(self, text: str) -> None:
        super().advise(f"{self._run}: {text}")


class StudyWarnings(StudyDisplay, Warnings):
    """For Python without `progress`."""


class StudyProgress(StudyDisplay, Progress):
    """A line for each run that has ended, and the usual progress of the one under way."""

    _begun = _planned = 0

    def open(self, study: Study, notices: Iterable[str]) -> None:
        self._planned = len(study.trials) * len(study.seeds)
        graph = study.trials[0].plan.graph
        sizes = f"{counted(len(graph.nodes), 'node')}, {counted(len(graph.edges), 'edge')}"
        if any(run.plan.graph != graph for run in study.trials[0].runs):
            sizes += " for the first seed; each seed draws its own graph"
        if any(trial.plan.graph != graph for trial in study.trials):
            sizes = f"The trials differ in their graphs. The first has {sizes}"
        self._say(f"{sizes}. Weights: {graph.weights}.")
        self.notify(notices)

    def skip(self, count: int) -> None:
        self._begun += count
        self._say(f"Going on: {count:,} of {counted(self._planned, 'run')} were made before.")

    def begin(self, label: str, seed: int) -> None:
        super().begin(label, seed)
        self._begun += 1
        self._run = f"[{self._begun}/{self._planned}] {self._run}"

    def end(self, run: RunFields) -> None:
        how = run["reason"] or f"{run['messages'] or 0:,} messages"
        if not run["reason"] and run["seconds"] is not None:
            how += f", {in_seconds(run['seconds'])} s"
        self._say(f"{self._run}: {run['status']}: {how}")

    def _show(self, line: str) -> None:
        super()._show(line and f"{self._run}: {line}")
