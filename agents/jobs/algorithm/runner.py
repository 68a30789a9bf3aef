"""Running a user's code apart from all other code in the process, and closing a dropped `main`."""

from __future__ import annotations

import gc
import sys
import traceback
import warnings
from collections.abc import Callable, Coroutine
from contextvars import Context
from types import AsyncGeneratorType
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from .program import Program

T = TypeVar("T")

MOST_INTERRUPTIONS = 100
"""Code that is being closed is interrupted at each further `await`, but only so many times."""
_WARNINGS = vars(warnings)
_SHOWERS = ("showwarning", "_showwarnmsg_impl")
"""The globals of `warnings` that `catch_warnings` replaces, beside its filters."""
ERRSTATE_IS_GLOBAL = np.__version__.startswith("1.")
"""NumPy keeps its `errstate` in a context variable only from release 2."""


class Dropped(BaseException):
    """Thrown into a `main` to close it. The call that it waits in turns this into GeneratorExit.

    `close()` would not do: it does not reach into an async generator that is itself waiting.
    """


class Runner:
    """Runs one node's share of a user's code, for the node's whole life. The code has its own
    context variables, such as `np.errstate` and `decimal` use, its own warning filters and its own
    async generators."""

    def __init__(self, program: Program, reaches_interpreter: bool) -> None:
        self._needs_only_context = not (reaches_interpreter or ERRSTATE_IS_GLOBAL)
        self._modules = program.table
        self._context = Context()
        self._warnings = (list(warnings.filters), *(_WARNINGS[name] for name in _SHOWERS))
        self._errstate = np.geterr()
        self._generators: WeakSet[AsyncGeneratorType[Any, Any]] = WeakSet()
        self._abandoned: list[AsyncGeneratorType[Any, Any]] = []
        """Async generators that the garbage collector found while other code was running."""
        self._hooks: tuple[Any, Any] = (self._generators.add, self._finalize)
        self.on_lost_await: Callable[[str, int], None] | None = None
        """Is told the file and line of an abandoned async generator whose clean-up awaits."""
        self._swap_globals()
        self._context.run(np.seterr, all="ignore")
        self._swap_globals()

    def run(self, action: Callable[..., T], *arguments: Any) -> T:
        """Call something that runs the user's code."""
        hooks = sys.get_asyncgen_hooks()
        sys.set_asyncgen_hooks(*self._hooks)
        self._swap_globals()
        try:
            with self._modules:
                if self._abandoned:
                    self._context.run(self._close_abandoned)
                return self._context.run(action, *arguments)
        finally:
            self._swap_globals()
            sys.set_asyncgen_hooks(*hooks)

    def quickest(self) -> Callable[..., Any]:
        """`run`, or what does as well for this program in less time."""
        return self._context.run if self._needs_only_context else self.run

    def close_main(self, mains: list[Coroutine[Any, Any, Any]]) -> None:
        """Run the `finally` blocks of these calls of `main`, and of the async generators that only
        they used. The list is emptied, so that their variables are freed here too."""
        self.on_lost_await = None
        self.run(self._close_main, mains)

    def close_generators(self) -> None:
        """Close the async generators that outlast epochs, as in `node.memory`."""
        for generator in list(self._generators):
            self.run(self._close_generator, generator)

    def _swap_globals(self) -> None:
        """Exchange the node's settings that are not context variables with the process's."""
        shared, own = _WARNINGS, self._warnings
        other = self._warnings = (
            shared["filters"],
            shared["showwarning"],
            shared["_showwarnmsg_impl"],
        )
        shared["filters"], shared["showwarning"], shared["_showwarnmsg_impl"] = own
        if other[0] != own[0]:
            shared["_filters_mutated"]()
        if ERRSTATE_IS_GLOBAL:
            self._errstate = np.seterr(**self._errstate)

    def _close_main(self, mains: list[Coroutine[Any, Any, Any]]) -> None:
        while mains:
            _interrupt(mains.pop())
        if any(generator.ag_frame for generator in self._generators):
            gc.collect()  # only this can tell one in a dead cycle from one that is still wanted
        self._close_abandoned()

    def _close_abandoned(self) -> None:
        while self._abandoned:
            self._close_generator(self._abandoned.pop(0))

    def _finalize(self, generator: AsyncGeneratorType[Any, Any]) -> None:
        if sys.get_asyncgen_hooks().finalizer is self._hooks[1]:  # in `run`, and on its thread
            self._close_generator(generator)
        else:
            self._abandoned.append(generator)

    def _close_generator(self, generator: AsyncGeneratorType[Any, Any]) -> None:
        closing = generator.aclose()
        if _goes_on(closing.send, None):
            if self.on_lost_await and (frame := generator.ag_frame):
                self.on_lost_await(frame.f_code.co_filename, frame.f_lineno)
            _interrupt(closing)


def _interrupt(waiting: Coroutine[Any, Any, Any]) -> None:
    """Throw Dropped into a coroutine until it ends."""
    if getattr(waiting, "cr_frame", True):
        for _ in range(MOST_INTERRUPTIONS):
            if not _goes_on(waiting.throw, Dropped):
                return


def _goes_on(resume: Callable[[Any], object], argument: object) -> bool:
    """Resume code that is being closed, and say if it awaits again. What it raises is logged."""
    try:
        resume(argument)
    except (StopIteration, GeneratorExit, Dropped):
        return False
    except KeyboardInterrupt:
        raise
    except BaseException:
        traceback.print_exc(file=sys.stderr)
        return False
    return True
