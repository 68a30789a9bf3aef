"""The process that simulated nodes share with their caller, and each node's own state in it."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from contextvars import copy_context
from functools import partial
from secrets import randbits
from typing import Any, TextIO, TypeVar, cast

from ....agents.jobs.shared_state import SharedState, SourcePart, reached_by
from ....agents.sockets.generators import generators_kept, loaded_torch
from ....agents.sockets.library_imports import LibraryImports
from .own_logging import Loggers, OwnLogging
from .own_thread import OwnThread
from .pytorch import torch_variables
from .variables import Variable, variables

T = TypeVar("T")

ONE_AT_A_TIME = threading.RLock()
"""Held while users' code runs here, so that simulations on several threads take turns."""


class SharedProcess:
    """Lends the process's state to one guest after another. The caller's state is put aside at the
    first guest's turn, and is back when the outermost `lending` ends."""

    def __init__(self, reached: SharedState) -> None:
        self.reached = reached
        self.variables = variables(reached)
        self.loggers = Loggers()
        self.callers: dict[Variable, Any] = {}
        """The caller's values, while they are put aside."""
        self.guest: Guest | None = None
        """The guest whose turn it is."""
        self._imports = LibraryImports(self._loading)
        self._has_torch = False
        self._depth = 0

    @contextmanager
    def lending(self) -> Iterator[None]:
        """Around any number of turns, between which the caller's code does not run."""
        with ONE_AT_A_TIME:
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1
                if not self._depth and self.callers:
                    self._give_back()

    def put_aside(self) -> None:
        """Save the caller's state. Call it on the caller's thread, within `lending`."""
        self.callers = {variable: variable.get() for variable in self.variables}
        if self.reached.libraries:
            self._add_torch()
            self.loggers.install()
            self._imports.install()

    def _give_back(self) -> None:
        if self.guest:
            self.guest.leave()
        callers, self.callers = self.callers, {}
        self._imports.remove()
        self.loggers.remove()
        for variable, value in callers.items():
            variable.set(value)

    def _add_torch(self) -> list[Variable]:
        """PyTorch's variables, if it has been loaded since the last look. No guest has touched
        them yet, so their values are the caller's."""
        if self._has_torch or not (torch := loaded_torch()):
            return []
        self._has_torch, added = True, list(torch_variables(torch))
        self.variables += added
        self.callers |= {variable: variable.get() for variable in added}
        return added

    @contextmanager
    def _loading(self) -> Iterator[None]:
        """Around the loading of a library. It will serve all guests and the caller, so the one
        that happens to ask first must not own the handlers and streams that it sets up."""
        if not (guest := self.guest) or not self.loggers.own():
            yield
            return
        try:
            with ExitStack() as stack:
                if threading.get_ident() == guest.thread_id:
                    stack.enter_context(generators_kept())
                    stack.enter_context(redirect_stdout(cast(TextIO, _Current("stdout"))))
                    stack.enter_context(redirect_stderr(cast(TextIO, _Current("stderr"))))
                    guest.logging.exchange()
                    stack.callback(guest.resume_logging)
                yield
        finally:
            if self.guest is guest:
                guest.take(self._add_torch())


class Guest:
    """One life of one node: its values of the process's variables, its logging, and its thread if
    it needs one."""

    def __init__(self, process: SharedProcess, name: str, seed: int) -> None:
        self.logging = OwnLogging(process.loggers)
        self.thread_id: int | None = None
        """The thread on which its latest turn ran."""
        self._process, self._name, self._seed = process, name, seed
        self._values: dict[Variable, Any] = {}
        self._thread: OwnThread | None = None

    def run(self, work: Callable[[], None]) -> None:
        """Take a turn. Call it within the process's `lending`."""
        process = self._process
        if not process.callers:
            process.put_aside()
        if not process.reached.thread:
            self._turn(work)
            return
        if self._thread is None or (self._thread.has_ended and not self._thread.is_stuck):
            self._thread = OwnThread(self._name)
        if not self._thread.has_ended:
            self._thread.run(partial(self._turn, work))

    def close(self, work: Callable[[], None]) -> None:
        """Take a last turn, unless it never had one. Then close its log files, and its thread."""
        if self.thread_id is None and self._thread is None:
            return
        try:
            with self._process.lending():
                self.run(work)
                self.run(logging.shutdown)
        finally:
            if self._thread:
                self._thread.end()

    def take(self, wanted: Sequence[Variable]) -> None:
        """Give these variables of the process this guest's values."""
        values = self._values
        for variable in wanted:
            if variable in values:
                variable.set(values[variable])
            elif variable.start:
                variable.start(self._seed)
            else:
                variable.set(self._process.callers[variable])

    def resume_logging(self) -> None:
        if self._process.guest is self:
            self.logging.exchange()

    def leave(self) -> None:
        """End this guest's turn, unless the process has done so because it was stuck."""
        process = self._process
        if process.guest is self:
            process.guest = None
            if process.loggers.running is self.logging:
                self.logging.exchange()

    def _turn(self, work: Callable[[], None]) -> None:
        process = self._process
        self.thread_id = threading.get_ident()
        self.take(process.variables)
        process.guest = self
        try:
            self.logging.exchange()
            work()
        finally:
            self.leave()
            self._values = {variable: variable.get() for variable in process.variables}


class _Current:
    """A standard stream that a library may keep: it writes to whichever is in place at the time."""

    def __init__(self, name: str) -> None:
        self._name, self._hidden = name, getattr(sys, name)

    def __getattr__(self, attribute: str) -> Any:
        stream = getattr(sys, self._name)
        while isinstance(stream, _Current):
            stream = stream._hidden
        return getattr(stream, attribute)


def run_apart(parts: Sequence[SourcePart], action: Callable[[], T]) -> T:
    """Call something that runs this program's code, and leave the caller's state as it was."""
    context = copy_context()
    if not (reached := reached_by(parts)):
        return context.run(action)
    process, results = SharedProcess(reached), list[T]()
    guest = Guest(process, "check", randbits(32))
    try:
        with process.lending():
            guest.run(lambda: results.append(context.run(action)))
    finally:
        guest.close(lambda: None)
    return results[0]
