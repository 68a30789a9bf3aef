"""A comparison's runs: made by the launcher at first, and by a worker on each core if they last.

So a comparison that is over in a moment waits for no worker to start. Only the launcher's own
thread shows and saves anything, and never amid a step of its own run: the working folder and the
standard streams may then be a simulated node's.
"""

from __future__ import annotations

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue

from ..backends import has_virtual_time
from ..cluster.interruption import Interruption
from ..cluster.run import Run
from ..cluster.workers import Workers
from ..model.crowding import usable_cores
from ..model.memory import lacking, simulated_bytes
from .attempt import attempt, without_result
from .display import News
from .journal import EndedRun, RunKey

WORTH_SHARING_S = 0.5
"""Workers start once the runs that are left seem to need this long: about twice their start-up."""
WORKER_BYTES = 6e7
"""What a worker takes before its first run."""
LOOK_S = 0.05
_DEBUGGER = re.compile(r"\b(breakpoint|set_trace)\(")


def side_by_side(runs: Collection[Run]) -> int:
    """How many of these runs to make at once.

    Real nodes fill the machine and are timed by its clock, so two clusters would skew each other's
    seconds. And only the launcher has a terminal for a debugger.
    """
    sources = {text for run in runs for _, text in run.plan.sources}
    if not all(has_virtual_time(run.backend) for run in runs) or any(
        map(_DEBUGGER.search, sources)
    ):
        return 1
    needs = (simulated_bytes(run.plan.graph) + run.plan.footprint.total_bytes() for run in runs)
    count, each = min(len(usable_cores()), len(runs)), WORKER_BYTES + max(needs, default=0)
    if (free := lacking(count * each)) is not None:
        count = int(free // each)
    return max(count, 1)


class Batch:
    """Begins runs in their order, and passes each on as it ends."""

    def __init__(
        self,
        runs: Mapping[RunKey, Run],
        interruption: Interruption,
        on_news: Callable[[News], None],
        on_end: Callable[[EndedRun], None],
    ) -> None:
        self._runs, self._interruption = runs, interruption
        self._on_news, self._on_end = on_news, on_end
        self._workers = Workers(side_by_side(runs.values()))
        self._waiting = deque(runs)
        """The runs that have been neither begun here nor handed over to the workers."""
        self._handed_over: dict[RunKey, Future[EndedRun]] = {}
        self._lock = threading.Lock()
        """Held while runs leave `_waiting`."""
        self._has_retired = threading.Event()
        """Set once the launcher makes no more runs itself."""
        self._inbox: SimpleQueue[News | RunKey] = SimpleQueue()
        """From the workers: news of a run, or its key once its future is done."""

    def run(self) -> None:
        with self._workers:
            try:
                self._make_own_runs()
                while self._handed_over:
                    self._look(LOOK_S)
            except KeyboardInterrupt:  # a second Ctrl-C gives up only the runs that are under way
                self._interruption.asked = True
                self._look()

    def _make_own_runs(self) -> None:
        try:
            if self._workers.count > 1:
                threading.Thread(target=self._hand_over_in_time, daemon=True).start()
            while key := self._take_next():
                self._on_end(attempt(key[0], self._runs[key], self._tell, self._interruption))
        finally:
            self._drop_waiting()
            self._has_retired.set()

    def _take_next(self) -> RunKey | None:
        with self._lock:
            return (
                self._waiting.popleft() if self._waiting and not self._interruption.asked else None
            )

    def _drop_waiting(self) -> None:
        with self._lock:
            self._waiting.clear()

    def _hand_over_in_time(self) -> None:
        """This has a thread of its own, since one step of the launcher's run may be long."""
        began = time.monotonic()
        while not self._has_retired.wait(LOOK_S):
            with self._lock:
                left = len(self._waiting)
                each_s = (time.monotonic() - began) / max(len(self._runs) - left, 1)
                if left * each_s > WORTH_SHARING_S:
                    self._hand_over()

    def _hand_over(self) -> None:
        self._workers.hold_one_back(until=self._has_retired)
        while self._waiting:
            key = self._waiting.popleft()
            future = self._workers.submit(attempt, key[0], self._runs[key], on_news=self._inbox.put)
            self._handed_over[key] = future
            future.add_done_callback(partial(self._post, key))

    def _post(self, key: RunKey, _: Future[EndedRun]) -> None:
        self._inbox.put(key)

    def _tell(self, news: News) -> None:
        """The launcher's own run calls this often."""
        self._on_news(news)
        self._look()

    def _look(self, wait_s: float = 0.0) -> None:
        """Pass on what has come from the workers."""
        if self._interruption.asked:
            self._drop_waiting()
            self._workers.interrupt()
        with suppress(Empty):
            while item := self._inbox.get(timeout=wait_s):
                wait_s = 0.0
                if isinstance(item, News):
                    self._on_news(item)
                elif not (future := self._handed_over.pop(item)).cancelled():
                    self._on_end(self._outcome(item, future))

    def _outcome(self, key: RunKey, future: Future[EndedRun]) -> EndedRun:
        try:
            return future.result()
        except Exception as error:  # such as the death of its worker
            return without_result(key[0], self._runs[key], error, self._interruption)
