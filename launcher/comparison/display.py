"""What the user is shown while a study goes on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..cluster.progress import Display, Progress, Warnings
from ..text.formatting import counted
from .journal import EndedRun, RunKey
from .study import Study
from .table import in_seconds

NEWS_PERIOD_S = 0.02


@dataclass(frozen=True)
class News:
    """What a run that is under way has to show: advice, or else its line of progress."""

    run: RunKey
    text: str
    is_advice: bool = False


class RunDisplay(Progress):
    """The display of one run, wherever that is made. It only tells the study's display."""

    way_out = "Ctrl-C keeps the runs that are done, and --timeout limits each run."

    def __init__(self, run: RunKey, tell: Callable[[News], None]) -> None:
        super().__init__()
        self._run, self._tell, self._period_s = run, tell, NEWS_PERIOD_S

    def _show(self, line: str) -> None:
        self._tell(News(self._run, line))

    def advise(self, text: str) -> None:
        self._tell(News(self._run, text, is_advice=True))

    def clear(self) -> None:
        """The line on the terminal is the study's."""


class StudyDisplay(Display):
    """The base of a study's displays. It shows only advice, and names the run that it is about."""

    def open(self, study: Study, notices: Iterable[str]) -> None:
        """Called before the first run."""
        self.notify(notices)

    def skip(self, count: int) -> None:
        """Called with the number of runs that an earlier command has made."""

    def pass_on(self, news: News) -> None:
        """Called often, for each run that is under way."""
        if news.is_advice:
            self.advise(f"{_name(news.run)}: {news.text}")

    def end(self, run: EndedRun) -> None:
        """Called after each run."""


class StudyWarnings(StudyDisplay, Warnings):
    """For Python without `progress`."""


class StudyProgress(StudyDisplay, Progress):
    """A line for each run that has ended, and the usual progress of one that is under way."""

    _ended = _planned = 0
    _followed: RunKey | None = None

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
        self._ended += count
        self._say(f"Going on: {count:,} of {counted(self._planned, 'run')} were made before.")

    def pass_on(self, news: News) -> None:
        super().pass_on(news)
        self._followed = self._followed or news.run
        if news.run == self._followed and not news.is_advice and self._is_due():
            self._show(f"[{self._ended + 1}/{self._planned}] {_name(news.run)}: {news.text}")

    def end(self, run: EndedRun) -> None:
        self._ended += 1
        if run.key == self._followed:
            self._followed = None
        own = run.fields
        how = own["reason"] or f"{own['messages'] or 0:,} messages"
        if not own["reason"] and own["seconds"] is not None:
            how += f", {in_seconds(own['seconds'])} s"
        self._say(f"[{self._ended}/{self._planned}] {_name(run.key)}: {own['status']}: {how}")


def _name(run: RunKey) -> str:
    label, seed = run
    return f"{label!r}, seed {seed}"
