"""The user's own `check(result)`, which judges a run in place of the comparison."""

from __future__ import annotations

import inspect
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np

from ...inputs.errors import InputError
from ..model.user_paths import expand_home
from ..results.result import Result

MOST_CHARS = 1000
_NOT_MAIN = "An algorithm goes in --algorithm"


class Check:
    """A function, or the `check` of a file, which is run here, in the launcher."""

    def __init__(self, given: object) -> None:
        self._folder: list[str] = []
        function = (
            self._load(Path(expand_home(given))) if isinstance(given, str | os.PathLike) else given
        )
        if not callable(function) or inspect.iscoroutinefunction(function):
            raise InputError(
                f"--check needs a plain `def check(result)`, which fails by raising. {_NOT_MAIN}"
            )
        if inspect.isgeneratorfunction(function):
            raise InputError("the check has a `yield`, so it would never run: take that out")
        self._function: Callable[[Result], object] = function

    def complaint(self, result: Result) -> str:
        """What the check has against this result; empty if nothing. Returning False fails too."""
        try:
            with self._running():
                answer = self._function(result)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # pytest's failures are no Exception
            code = getattr(self._function, "__code__", None)
            return f"the check raised {_described(error, code.co_filename if code else '')}"
        if not isinstance(answer, bool | np.bool_ | None):  # even 0 may mean either
            raise InputError(
                f"the check returned a value of type {type(answer).__name__}, which says neither "
                "yes nor no: return True or False, or have it raise, as with `assert all(...)`"
            )
        return "" if answer is None or answer else "the check returned False"

    def _load(self, path: Path) -> object:
        if not path.is_file():
            raise InputError(f"--check {path} is no file: give one with a `def check(result)`")
        self._folder = [str(path.resolve().parent)]
        try:
            with self._running():
                names = runpy.run_path(str(path), run_name="__check__")
        except (Exception, SystemExit) as error:
            raise InputError(f"loading {path} raised {_described(error, str(path))}") from None
        if "check" not in names:
            raise InputError(
                f"{path} has no check: add a `def check(result)`, which fails by raising. "
                + _NOT_MAIN
            )
        return names["check"]

    @contextmanager
    def _running(self) -> Iterator[None]:
        """A file's check can import what lies beside it, and what it prints is no part of the
        drill's own output."""
        usual = sys.path
        sys.path = [*self._folder, *usual]
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            sys.path = usual


def _described(error: BaseException, file: str) -> str:
    """An exception, with the last line of this file that it passed."""
    text = f"{type(error).__name__}: {' '.join(str(error).split())[:MOST_CHARS]}".removesuffix(": ")
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    if not own:
        return text
    return f"{text}, at {Path(file).name}, line {own[-1].lineno} (`{(own[-1].line or '')[:80]}`)"
