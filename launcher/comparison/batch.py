"""A comparison's runs: made by the launcher at first, and by a worker on each core if they last.

So a comparison that is over in a moment waits for no worker to start. Each worker is fed by a
thread of the launcher, which saves a run before it begins the next, so a kill costs at most one run
a core. Only the launcher's own thread shows anything, and never amid a step of its own run: the
standard streams are then a simulated node's.
"""

from __future__ import annotations

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from queue import SimpleQueue

from ..backends import has_virtual_time
from ..cluster.interruption import Interruption
from ..cluster.run import Run
from ..cluster.workers import Workers
from ..model.crowding import usable_cores
from ..model.errors import ClusterError
from ..model.memory import lacking, simulated_bytes
from .attempt import attempt, without_result
from .display import News, StudyDisplay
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
    """Begins runs in their order, and saves and shows each as it ends."""

    def __init__(
        self,
        runs: Mapping[RunKey, Run],
        interruption: Interruption,
        display: StudyDisplay,
        save: Callable[[EndedRun], None],
    ) -> None:
        """`save` is called on any thread, for one run at a time."""
        self._runs, self._interruption = runs, interruption
        self._display, self._save = display, save
        self._workers = Workers(side_by_side(runs.values()))
        self._waiting = deque(runs)
        self._saving = threading.Lock()
        self._is_shared = threading.Event()
        """Set once the runs that are waiting are for the workers."""
        self._has_retired = threading.Event()
        """Set once the launcher makes no more runs itself."""
        self._unshown: SimpleQueue[News | EndedRun | ClusterError] = SimpleQueue()

    def run(self) -> None:
        count = self._workers.count
        with ThreadPoolExecutor(count) as threads, self._workers:
            feeders = []
            try:
                if count > 1:
                    feeders = [threads.submit(self._feed, core) for core in range(count)]
                while not self._is_shared.is_set() and (key := self._take_next()):
                    self._end(attempt(key[0], self._runs[key], self._tell, self._interruption))
                    self._look()
                self._has_retired.set()
                while wait(feeders, LOOK_S).not_done:
                    self._look()
            except KeyboardInterrupt:  # a second Ctrl-C gives up only the runs that are under way
                self._interruption.asked = True
            finally:
                self._waiting.clear()
                self._has_retired.set()
            self._look()
        for feeder in feeders:
            feeder.result()

    def _take_next(self) -> RunKey | None:
        with suppress(IndexError):
            return None if self._interruption.asked else self._waiting.popleft()
        return None

    def _feed(self, core: int) -> None:
        """Keep one worker busy, once that pays. Core 0 is the launcher's until it retires."""
        began = time.monotonic()
        while not self._has_retired.wait(LOOK_S):
            left = len(self._waiting)
            each_s = (time.monotonic() - began) / max(len(self._runs) - left, 1)
            if core and left * each_s > WORTH_SHARING_S:
                self._is_shared.set()
                break
        while key := self._take_next():
            label, run = key[0], self._runs[key]
            try:
                ended = self._workers.submit(
                    attempt, label, run, on_news=self._unshown.put
                ).result()
            except Exception as error:  # such as the death of the worker
                ended = without_result(label, run, error, self._interruption)
            self._end(ended)

    def _end(self, run: EndedRun) -> None:
        """A full disk stops no run. The last save tries again, and fails if it must."""
        with self._saving:
            try:
                self._save(run)
            except ClusterError as error:
                self._unshown.put(error)
        self._unshown.put(run)

    def _tell(self, news: News) -> None:
        """The launcher's own run calls this often."""
        self._unshown.put(news)
        self._look()

    def _look(self) -> None:
        """Pass an interruption on to the workers, and show what has happened."""
        if self._interruption.asked:
            self._workers.interrupt()
        while not self._unshown.empty():
            match self._unshown.get():
                case News() as news:
                    self._display.pass_on(news)
                case EndedRun() as run:
                    self._display.end(run)
                case error:
                    self._display.cannot_save(error)
