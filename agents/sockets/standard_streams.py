"""Standard streams that cannot end a run: output that may be lost, and input with no terminal."""

from __future__ import annotations

import io
import os
import sys
from traceback import walk_stack
from typing import Any, NoReturn, TextIO


class _LossyFile(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError:
            return memoryview(data).nbytes


def lossy(stream: TextIO) -> TextIO:
    """A stream to the same file that drops what cannot be written, as on a full disk or to a
    terminal that has gone."""
    file = io.BufferedWriter(_LossyFile(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(file, stream.encoding, "backslashreplace", line_buffering=True)


def called_by_debugger() -> bool:
    """Whether pdb, or a debugger built on it, has stopped the caller's thread at its prompt."""
    if "bdb" in sys.modules:
        for frame, _ in walk_stack(sys._getframe()):
            module = frame.f_globals.get("__name__")
            if module in ("bdb", "pdb"):
                return frame.f_code.co_name != "run"  # which only started the whole program
    return False


def _refuse_debugger(*_: object, **__: object) -> NoReturn:
    raise RuntimeError(
        "the debugger needs a terminal, and this node has none: use breakpoint() with --backend sim"
    )


class _NoTerminal(io.TextIOWrapper):
    """Standard input that is no terminal. A debugger would read its end as `quit`."""

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        if called_by_debugger():
            _refuse_debugger()
        return super().readline(size)


def prepare_for_node() -> None:
    """Set up the streams of a node's process, where an algorithm may print or call a debugger."""
    sys.stdout, sys.stderr = (own and lossy(own) for own in (sys.stdout, sys.stderr))
    if sys.stdin and not os.isatty(0):
        sys.stdin = _NoTerminal(io.BufferedReader(io.FileIO(0, closefd=False)), sys.stdin.encoding)
        if not os.environ.get("PYTHONBREAKPOINT"):  # it may name a remote debugger, or none
            sys.breakpointhook = _refuse_debugger
