"""The one thread of `ohmesh watch` that talks to the cluster. It draws frames, and injects the
faults that the page asks for.

It never waits for a browser: each frame replaces the last, whoever has or has not fetched that.
"""

from __future__ import annotations

import json
import shlex
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from math import inf
from queue import Empty, Full, Queue

from ...inputs.errors import InputError
from ..cluster.operating.operator import Operator
from ..model.errors import ClusterError
from ..model.run_folder import read_json
from ..report.svg_chart import Point
from ..text.formatting import printable
from .frames import PagePainter
from .tracker import Removed, Tracker

LOOK_S = 0.08
"""The time between two reads of the nodes' reports."""
HEAD_START_S = 0.3
"""The time that the browser gets to draw a fault on the nodes, before the whole frame."""
WATCHED_S = 5.0
"""A page counts as open for this long after it asked for a frame. After that no frame is drawn, and
the polls thin out."""
MOST_WAITING = 8
"""How many of the page's actions may be queued."""
SAVING_S = 60.0
"""How long a result is looked for, once the cluster has gone."""
ANOTHER = "To watch another, run `ohmesh watch` again."

_Action = tuple[str, Sequence[str], Future[list[str]]]


class ClusterThread(threading.Thread):
    """Runs the Tracker, and hands each frame to `publish` and each line for the terminal to
    `note`."""

    def __init__(
        self,
        operator: Operator,
        spots: Mapping[str, Point],
        publish: Callable[[dict[str, str]], None],
        note: Callable[[str], None],
    ) -> None:
        super().__init__(daemon=True)
        self._operator, self._publish, self._note = operator, publish, note
        self._tracker = Tracker(operator)
        self._frames = PagePainter(self._tracker, spots)
        self._actions: Queue[_Action] = Queue(MOST_WAITING)
        self._stopping = self._gone = self._drawn = False
        self._trouble = ""
        """Why the cluster cannot be seen, as the page says it; empty while it can."""
        self._wanted_at = self._updated_at = self._rested_at = -inf
        self._result_by = -inf
        self._owed_at = inf
        """When the whole frame is due, after one of the nodes alone."""

    def want_frames(self) -> None:
        self._wanted_at = time.monotonic()

    def act(self, action: str, words: Sequence[str]) -> Future[list[str]]:
        """Queue a fault. The future gives its notices, or raises what the command of that name
        would."""
        outcome: Future[list[str]] = Future()
        try:
            self._actions.put_nowait((action, words, outcome))
        except Full:
            outcome.set_exception(ClusterError("earlier actions are still under way: try again"))
        return outcome

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        while not self._stopping:
            with suppress(Empty):
                self._carry_out(*self._actions.get(timeout=1.0 if self._trouble else LOOK_S))
            if not self._gone:
                try:
                    self._look()
                    self._trouble = ""
                except (ClusterError, InputError, OSError) as error:
                    self._explain(error)
            elif time.monotonic() < self._result_by:
                self._look_for_result()
            if self._trouble:
                self._publish({"trouble": json.dumps(self._trouble)})

    def _carry_out(self, action: str, words: Sequence[str], outcome: Future[list[str]]) -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                if self._gone:
                    raise ClusterError("the cluster has gone: start another, and watch that")
                outcome.set_result(self._operator.inject(action, words, names="id"))
            except (ClusterError, InputError, OSError) as error:
                outcome.set_exception(error)

    def _look(self) -> None:
        tracker, refresh = self._tracker, self._tracker.refresh
        watched = time.monotonic() < self._wanted_at + WATCHED_S
        tracker.polls.set_interval(refresh.poll_s, watched)
        tracker.look()
        now = time.monotonic()
        if tracker.new_fault or not watched:
            refresh.slow_down()
        else:
            refresh.follow(tracker.solving, now)
        if tracker.new_node_fault and watched and self._drawn:
            self._draw_nodes(now)
        done = watched and tracker.new_progress and not tracker.solving
        due = done or now >= self._updated_at + refresh.frame_s
        if tracker.new_fault or (watched and not self._drawn) or (due and now >= self._rested_at):
            self._draw_all(now, watched)

    def _draw_nodes(self, now: float) -> None:
        self._tracker.update_model()
        if self._tracker.model.calm:  # or "certified" would stand over the edges of before
            self._draw_all(now, watched=True)
            return
        self._publish(self._frames.draw_nodes() | {"trouble": '""'})
        self._rested_at = min(self._owed_at, now + HEAD_START_S)
        self._updated_at, self._owed_at = -inf, self._rested_at

    def _draw_all(self, now: float, watched: bool) -> None:
        """Update the view model, and publish a whole frame if a page is open. The model is kept up
        even if none is, so that a page can show what it has missed."""
        began_s = time.thread_time()
        self._tracker.update_model()
        if watched:
            self._publish(self._frames.draw() | {"trouble": '""'})
        self._tracker.save_history_of_dead_nodes()
        self._rested_at = now + self._tracker.refresh.rest_s(time.thread_time() - began_s)
        self._updated_at, self._drawn, self._owed_at = now, watched, inf

    def _explain(self, error: Exception) -> None:
        """Tell why the cluster cannot be seen. One that is only out of reach, as when Docker does
        not answer, is tried again."""
        operator = self._operator
        self._gone = isinstance(error, Removed) or not operator.folder.is_current()
        with suppress(ClusterError, InputError):
            self._gone = self._gone or operator.is_down()
        text = f"The cluster cannot be seen just now: {error}"
        if self._gone:
            cause = "it was stopped"
            if not operator.folder.is_current():
                cause = "its folder was deleted, moved or given to another run"
            text = f"The cluster has gone: {cause}. {ANOTHER}"
            self._result_by = time.monotonic() + SAVING_S
            operator.runtime.channel.close()
        if not self._trouble or self._gone:
            self._note(text)
        self._trouble = printable(text)

    def _look_for_result(self) -> None:
        """Tell the saved result of a cluster that has gone. A run stops its nodes as soon as they
        finish, which may be between two frames."""
        folder = self._operator.folder
        with suppress(ClusterError, InputError, OSError):
            if folder.is_current() and self._operator.has_current_result():
                status = read_json(folder.path / "result.json").get("status")
                text = (
                    f"The cluster has gone. Its saved result is: {status}. "
                    f"`ohmesh report {shlex.quote(str(folder.path))}` shows it. {ANOTHER}"
                )
                self._trouble, self._result_by = printable(text), -inf
                self._note(text)
