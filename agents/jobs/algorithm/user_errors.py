"""What goes wrong in a user's algorithm, and the line of theirs at which it did."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Generator
from types import CoroutineType, FrameType
from typing import Any, Generic, NoReturn, TypeVar

from ...protocol.epochs.neighbourhood import Neighbourhood
from .program import Program

T = TypeVar("T")

MOST_CHARS = 400


class UserError(BaseException):
    """Ends a user's algorithm once its error is recorded. It is no Exception, so that their `except
    Exception` does not catch it."""


class ErrorRecorder:
    """Keeps the first error of a user's algorithm in an epoch, with its line, whatever their code
    does with the exception."""

    def __init__(self, program: Program, net: Neighbourhood) -> None:
        self.program, self.net = program, net
        self.reason = ""

    def record(self, file: str, line: int, text: str) -> None:
        text = text if len(text) <= MOST_CHARS else text[:MOST_CHARS] + "..."
        place = self.program.place(file, line) if line else file
        self.reason = self.reason or f"node {self.net.id!r}, {place}: {text}"

    def fail(self, text: str) -> NoReturn:
        """Record this error at the user's line that is being run, and raise UserError."""
        self._record_at([*traceback.walk_stack(sys._getframe())], text)
        raise UserError

    def record_exception(self, error: BaseException) -> None:
        """Record an exception that escaped from the user's code, with a hint if its cause is a
        usual one."""
        if isinstance(error, RuntimeError) and isinstance(error.__cause__, StopIteration):
            error = error.__cause__
        frames = [*traceback.walk_tb(error.__traceback__)][::-1]
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
        own = [frame for frame, _ in frames if frame.f_code.co_filename in self.program.files]
        for value in (value for frame in own for value in frame.f_locals.values()):
            if isinstance(value, Unawaited) and value.steps and "Unawaited" in text:
                value.record_missing_await()
            elif isinstance(value, CoroutineType) and "coroutine" in text:
                text += f". Is `await` missing before {value.__name__}(...)?"
                break
        if isinstance(error, ModuleNotFoundError):
            text += (
                ". Only your own Python source travels with an algorithm: install it where the "
                "nodes run; for containers, add it to the image"
            )
        if any(frame.f_globals.get("__package__") == "asyncio" for frame, _ in frames):
            text += ". Only what `node` returns can be awaited: no asyncio"
        self._record_at(frames, text)

    def _record_at(self, frames: list[tuple[FrameType, int]], text: str) -> None:
        """Record an error at the first of these frames that is the user's. The innermost comes
        first."""
        places = ((frame.f_code.co_filename, line) for frame, line in frames)
        own = next((at for at in places if at[0] in self.program.files), (self.program.file, 0))
        self.record(*own, text)


class Unawaited(Generic[T]):
    """What the node's methods return. Unlike a coroutine, it fails the run if it is not awaited."""

    __slots__ = ("_code", "_errors", "_name", "line", "steps")

    def __init__(self, errors: ErrorRecorder, name: str, steps: Generator[Any, None, T]) -> None:
        caller = sys._getframe(2)
        self._errors, self._name, self._code, self.line = (
            errors,
            name,
            caller.f_code,
            caller.f_lineno,
        )
        self.steps: Generator[Any, None, T] | None = steps
        if errors.reason:
            raise UserError

    def __await__(self) -> Generator[Any, None, T]:
        steps, self.steps = self.steps, None
        if steps is None:
            self._errors.fail(f"this node.{self._name}(...) was awaited before: call it again")
        self._errors.net.awaited_call = self
        return steps

    def __str__(self) -> str:
        return self._errors.program.place(self._code.co_filename, self.line)

    def __bool__(self) -> bool:
        self.record_missing_await()
        raise UserError

    def __del__(self) -> None:
        if self.steps is not None:
            self.record_missing_await()
            self.steps.close()

    def record_missing_await(self) -> None:
        text = f"`await` is missing before node.{self._name}(...)"
        self._errors.record(self._code.co_filename, self.line, text)
