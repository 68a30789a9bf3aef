"""Users' code inside the launcher's own process: its printing, state, debugger and children."""

from __future__ import annotations

import io
import linecache
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, cast

from ....agents.jobs.shared_state import reached_in
from ....agents.sockets.child_processes import children, runs_module
from ....agents.sockets.standard_streams import called_by_debugger
from ...model.isolation.shared_process import ONE_AT_A_TIME, Guest, SharedProcess
from ...model.plan import Plan
from ...text.formatting import slug

if TYPE_CHECKING:
    from ..local.pids import Identity


class UserCode:
    """What the nodes of one simulation do to the process that they share with the user."""

    def __init__(self, plan: Plan, logs: Path | None) -> None:
        """Without a folder for `logs`, what the nodes print is dropped."""
        reached, sources = reached_in(plan.settings), plan.sources
        self.process = SharedProcess(reached) if reached else None
        self._logs = logs and logs.absolute()
        # Code is compiled under its file's bare name, which pdb looks for in the working folder.
        names = [name for name, _ in sources]
        self._listings = {
            path: (len(text), None, text.splitlines(keepends=True), path)
            for name, text in sources
            if names.count(name) == 1 and not os.path.exists(path := os.path.abspath(name))
        }
        linecache.cache.update(self._listings)
        self.debugging_s = 0.0
        """The real time that has passed with a node stopped in the debugger."""
        self._terminal = sys.stdout
        self._debugged: str | None = None
        """The node that the debugger last spoke of, within this `running`."""
        self._started: list[Identity] = []

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around the nodes' steps. A child that this thread gains meanwhile is a node's."""
        with self.process.lending() if self.process else ONE_AT_A_TIME:
            self._terminal, self._debugged = sys.stdout, None
            began, before = time.monotonic(), _children()
            try:
                yield
            finally:
                if self._debugged is not None:
                    self.debugging_s += time.monotonic() - began
                self._adopt(_children() - before)

    def log(self, index: int, node: str) -> TextIO:
        path = self._logs and self._logs / f"{slug(index, node)}.log"
        return cast(TextIO, Log(node, path, self))

    def close_guest(self, guest: Guest, close_node: Callable[[], None]) -> None:
        """End a node's life. If it has a thread of its own, all that thread's children are its."""
        caller = threading.get_ident()

        def close() -> None:
            close_node()
            if threading.get_ident() != caller:
                self._adopt(_children())

        guest.close(close)

    def show_debugger(self, node: str, text: str) -> None:
        """Pass on what a debugger writes while this node is stopped."""
        if node != self._debugged:
            self._debugged, text = node, f"\nNode {node!r}:\n{text}"
        self._terminal.write(text)
        self._terminal.flush()

    def close(self) -> None:
        for path in self._listings:
            linecache.cache.pop(path, None)
        self._end_processes()

    def _adopt(self, new: set[int]) -> None:
        if new:
            from ..local import pids

            self._started = [*filter(pids.find, self._started), *map(pids.identify, new)]

    def _end_processes(self) -> None:
        """Kill what the nodes have started, but not what `multiprocessing` still needs: its
        helpers, which serve the user too, and a pool's workers, without which it cannot close."""
        if not self._started:
            return
        from multiprocessing import active_children

        from ..local import pids

        workers = {child.pid for child in active_children() if "PoolWorker" in child.name}
        own = [
            identity
            for identity in self._started
            if identity[0] not in workers
            and not runs_module(identity[0], "resource_tracker")
            and not runs_module(identity[0], "forkserver")
        ]
        self._started = []
        pids.kill_with_descendants(own)


def _children() -> set[int]:
    """Those of this thread. Mostly the process has none at all, which is far quicker to learn."""
    if sys.platform == "linux":
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return set()
    return children(os.getpid(), threading.get_native_id())


class Log(io.TextIOBase):
    """A node's log. It is opened for each line, since there may be more nodes than open files."""

    def __init__(self, node: str, path: Path | None, user_code: UserCode) -> None:
        self._node, self._path, self._user_code, self._line = node, path, user_code, ""

    def write(self, text: str) -> int:
        if called_by_debugger():
            self._user_code.show_debugger(self._node, text)
            return len(text)
        self._line += text
        if "\n" in text:
            self.flush()
        return len(text)

    def flush(self) -> None:
        line, self._line = self._line, ""
        if line and self._path:
            with suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                with self._path.open("a", encoding="utf-8", errors="backslashreplace") as file:
                    file.write(line)
