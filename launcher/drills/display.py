"""What the user is shown while a drill goes on."""

from __future__ import annotations

from ..cluster.progress import Display, Progress


class DrillDisplay(Display):
    """The base of a drill's displays, which shows nothing."""

    _stage = ""

    def stage(self, text: str) -> None:
        """Called with what the drill is doing, whenever that changes."""
        self._stage = text

    def tick(self) -> None:
        """Called often."""


class DrillProgress(DrillDisplay, Progress):
    """One line on standard error."""

    def tick(self) -> None:
        if self._is_due():
            self._show(f"{self._shown_at - self._began:.0f} s: {self._stage}")
