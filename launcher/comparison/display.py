"""What the user is shown while a study goes on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..cluster.progress import Display, Progress
from ..text.formatting import counted
from .journal import EndedRun, RunKey
from .study import Study
from .table import in_seconds

NEWS_PERIOD_S = 0.02


class News(NamedTuple):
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


class StudyDisplay:
    """A line for each run that has ended, and the progress of one that is under way. Advice names
    the run that it is about."""

    def __init__(self, display: Display, study: Study) -> None:
        self._display, self._study = display, study
        self._ended, self._planned = 0, len(study.trials) * len(study.seeds)
        self._followed: RunKey | None = None

    def open(self, notices: Iterable[str], made_before: int) -> None:
        trials = self._study.trials
        graph = trials[0].plan.graph
        sizes = f"{counted(len(graph.nodes), 'node')}, {counted(len(graph.edges), 'edge')}"
        if any(run.plan.graph != graph for run in trials[0].runs):
            sizes += " for the first seed; each seed draws its own graph"
        if any(trial.plan.graph != graph for trial in trials):
            sizes = f"The trials differ in their graphs. The first has {sizes}"
        self._display.say(f"{sizes}. Weights: {graph.weights}.")
        self._display.notify(notices)
        if made_before:
            self._ended, planned = made_before, counted(self._planned, "run")
            self._display.say(f"Going on: {made_before:,} of {planned} were made before.")

    def pass_on(self, news: News) -> None:
        self._followed = self._followed or news.run
        text = f"{_name(news.run)}: {news.text}"
        if news.is_advice:
            self._display.advise(text)
        elif news.run == self._followed:
            self._display.show(f"[{self._ended + 1}/{self._planned}] {text}")

    def cannot_save(self, error: Exception) -> None:
        self._display.notify([f"runs are not being saved as they end: {error}."])

    def end(self, run: EndedRun) -> None:
        self._ended += 1
        if run.key == self._followed:
            self._followed = None
        own = run.fields
        how = own["reason"] or f"{own['messages'] or 0:,} messages"
        if not own["reason"] and own["seconds"] is not None:
            how += f", {in_seconds(own['seconds'])} s"
        count = f"[{self._ended}/{self._planned}]"
        self._display.say(f"{count} {_name(run.key)}: {own['status']}: {how}")


def _name(run: RunKey) -> str:
    label, seed = run
    return f"{label!r}, seed {seed}"
