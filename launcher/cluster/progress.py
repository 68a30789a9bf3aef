"""What the user is shown while a run goes on."""

from __future__ import annotations

import logging
import shutil
import sys

from ..text.names import printable
from .outlook import Outlook

TERMINAL_PERIOD_S = 0.2
PLAIN_PERIOD_S = 5.0


class Quiet:
    """Only advice, as a warning of the logger "ohmesh"."""

    def update(self, outlook: Outlook) -> None:
        """Called often."""

    def advise(self, text: str) -> None:
        logging.getLogger("ohmesh").warning("%s", text)

    def clear(self) -> None:
        """Called at the end."""


class Progress(Quiet):
    """On standard error: one line rewritten on a terminal, plain lines otherwise."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown_at = 0.0
        self.given: list[str] = []

    def update(self, outlook: Outlook) -> None:
        now = outlook.elapsed_s
        if now - self._shown_at < (TERMINAL_PERIOD_S if self._terminal else PLAIN_PERIOD_S):
            return
        self._shown_at = now
        line = f"{now:.0f} s: {outlook.describe()}"
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def advise(self, text: str) -> None:
        self.clear()
        self.given.append(text)
        print(printable(text), file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
