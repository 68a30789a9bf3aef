"""What goes wrong in a user's algorithm, and the line of theirs at which it did."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Generator
from types import CoroutineType, FrameType
from typing import Any, Generic, NoReturn, TypeVar

from ...protocol.neighbourhood import Neighbourhood
from .program import Program

T = TypeVar("T")

MOST_CHARS = 400


class Mistake(BaseException):
    """It passes the user's `except Exception`."""


class Blame:
    """Keeps the first mistake of an epoch, whatever the user's code does with the exception."""

    def __init__(self, program: Program, net: Neighbourhood) -> None:
        self.program, self.net = program, net
        self.reason = ""

    def note(self, file: str, line: int, text: str) -> None:
        text = text if len(text) <= MOST_CHARS else text[:MOST_CHARS] + "..."
        place = self.program.place(file, line) if line else file
        self.reason = self.reason or f"node {self.net.id!r}, {place}: {text}"

    def fail(self, text: str) -> NoReturn:
        """At the user's line that is being run."""
        self._note_at([*traceback.walk_stack(sys._getframe())], text)
        raise Mistake

    def catch(self, error: BaseException) -> None:
        if isinstance(error, RuntimeError) and isinstance(error.__cause__, StopIteration):
            error = error.__cause__
        frames = [*traceback.walk_tb(error.__traceback__)][::-1]
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
        own = [frame for frame, _ in frames if frame.f_code.co_filename in self.program.files]
        for value in (value for frame in own for value in frame.f_locals.values()):
            if isinstance(value, Unawaited) and value.steps and "Unawaited" in text:
                value.complain()
            elif isinstance(value, CoroutineType) and "coroutine" in text:
                text += f". Is `await` missing before {value.__name__}(...)?"
                break
        if isinstance(error, ModuleNotFoundError):
            text += (
                ". Only single files travel with an algorithm: install it where the nodes run; "
                "for containers, add it to the image"
            )
        if any(frame.f_globals.get("__package__") == "asyncio" for frame, _ in frames):
            text += ". Only what `node` returns can be awaited: no asyncio"
        self._note_at(frames, text)

    def _note_at(self, frames: list[tuple[FrameType, int]], text: str) -> None:
        """The innermost frame comes first."""
        places = ((frame.f_code.co_filename, line) for frame, line in frames)
        own = next((at for at in places if at[0] in self.program.files), (self.program.file, 0))
        self.note(*own, text)


class Unawaited(Generic[T]):
    """What the node's methods return. Unlike a coroutine, it fails the run if it is not awaited."""

    __slots__ = ("_blame", "_code", "_name", "line", "steps")

    def __init__(self, blame: Blame, name: str, steps: Generator[Any, None, T]) -> None:
        caller = sys._getframe(2)
        self._blame, self._name, self._code, self.line = blame, name, caller.f_code, caller.f_lineno
        self.steps: Generator[Any, None, T] | None = steps
        if blame.reason:
            raise Mistake

    def __await__(self) -> Generator[Any, None, T]:
        steps, self.steps = self.steps, None
        if steps is None:
            self._blame.fail(f"this node.{self._name}(...) was awaited before: call it again")
        self._blame.net.doing = self
        return steps

    def __str__(self) -> str:
        return self._blame.program.place(self._code.co_filename, self.line)

    def __bool__(self) -> bool:
        self.complain()
        raise Mistake

    def __del__(self) -> None:
        if self.steps is not None:
            self.complain()
            self.steps.close()

    def complain(self) -> None:
        text = f"`await` is missing before node.{self._name}(...)"
        self._blame.note(self._code.co_filename, self.line, text)
