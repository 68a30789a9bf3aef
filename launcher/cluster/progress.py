"""What the user is shown while a run goes on."""

from __future__ import annotations

import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Mapping

from ...inputs.errors import give_notice
from ..jobs.option_table import in_python_words
from ..jobs.summary import graph_lines, verdict
from ..model.plan import Plan
from ..results.result import Result, fields_of
from ..text.formatting import counted, printable
from .eta import Eta

REWRITE_PERIOD_S = 0.2
PLAIN_PERIOD_S = 5.0


class Display:
    """The base of all displays. It shows only advice, as a warning of the logger "ohmesh"."""

    way_out = "Ctrl-C keeps the best answer so far."
    """The last sentence of the advice about a slow run."""

    def introduce(self, plan: Plan) -> None:
        """Called before the nodes are started."""

    def notify(self, notices: Iterable[str]) -> None:
        """Called with what the user must know. A notice may come more than once."""

    def starting(self, total: int, reached: Mapping[str, int]) -> None:
        """Called often while the nodes start, with how many have reached each stage."""

    def update(self, eta: Eta) -> None:
        """Called often while the nodes solve."""

    def show(self, line: str) -> None:
        """Called often by a drill or a comparison, with its line of progress."""

    def say(self, text: str) -> None:
        """Called with a line of progress that is to stay."""

    def advise(self, text: str) -> None:
        logging.getLogger("ohmesh").warning("%s", in_python_words(text))

    def clear(self) -> None:
        """Called when the wait is over."""

    def conclude(self, result: Result) -> None:
        """Called by the Python API, with what it returns."""


class Warnings(Display):
    """For Python without `progress`: each notice once, and a bad end, as warnings."""

    def __init__(self, wording: Callable[[str], str] = in_python_words) -> None:
        self._told: set[str] = set()
        self._wording = wording

    def introduce(self, plan: Plan) -> None:
        self.notify(plan.all_notices)

    def notify(self, notices: Iterable[str]) -> None:
        for notice in notices:
            if notice not in self._told:
                self._told.add(notice)
                give_notice(printable(self._wording(notice)))

    def conclude(self, result: Result) -> None:
        self.notify(result.notices)
        if result.status not in ("converged", "finished"):
            give_notice(self._wording(verdict(result)))
        elif result.unplanned_losses:
            give_notice(" ".join(graph_lines(fields_of(result))))


class Progress(Display):
    """Progress on standard error: one line, rewritten on a terminal or in a notebook."""

    def __init__(self, wording: Callable[[str], str] = str) -> None:
        self.told: list[str] = []
        """The notices and advice that the user has seen."""
        self._wording = wording
        self._terminal = sys.stderr.isatty()
        self._notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._period_s = REWRITE_PERIOD_S if self._terminal or self._notebook else PLAIN_PERIOD_S
        self._began = self._shown_at = time.monotonic()
        self._width = 0

    def introduce(self, plan: Plan) -> None:
        graph = plan.graph
        sizes = f"{counted(len(graph.nodes), 'node')}, {counted(len(graph.edges), 'edge')}"
        self.say(f"{sizes}. Weights: {graph.weights}.")
        self.notify(plan.all_notices)

    def notify(self, notices: Iterable[str]) -> None:
        for notice in notices:
            if notice not in self.told:
                self.told.append(notice)
                self.say(f"Notice: {notice}")

    def starting(self, total: int, reached: Mapping[str, int]) -> None:
        if self._is_due():
            stages = ", ".join(f"{count:,} {stage}" for stage, count in reached.items())
            seconds = self._shown_at - self._began
            self._show(f"{seconds:.0f} s: starting {counted(total, 'node')}: {stages}")

    def update(self, eta: Eta) -> None:
        if self._is_due():
            self._show(f"{eta.elapsed_s:.0f} s: {eta.describe()}")

    def show(self, line: str) -> None:
        if self._is_due():
            self._show(line)

    def _is_due(self) -> bool:
        if due := (now := time.monotonic()) - self._shown_at >= self._period_s:
            self._shown_at = now
        return due

    def _show(self, line: str) -> None:
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
        elif self._notebook:  # it knows the carriage return, but not how to erase
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)
        self._width = len(line)

    def advise(self, text: str) -> None:
        self.told.append(text)
        self.say(text)

    def clear(self) -> None:
        if self._width and (self._terminal or self._notebook):
            self._show("")
            print("\r", end="", file=sys.stderr, flush=True)

    def conclude(self, result: Result) -> None:
        self.notify(result.notices)
        self.say(verdict(result))

    def say(self, text: str) -> None:
        self.clear()
        print(printable(self._wording(text)), file=sys.stderr, flush=True)
