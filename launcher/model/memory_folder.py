"""The run folder of a simulation that saves nothing. No other process can reach such a cluster, so
it needs no files and no locks, which would take longer than a small run does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .run_folder import RunFolder


class MemoryFolder(RunFolder):
    """A temporary RunFolder whose records are kept in memory. Its paths lead nowhere."""

    def __init__(self) -> None:
        super().__init__(Path("(memory)"), temporary=True)
        self.claimed = True
        self._records: dict[str, bytes] = {}

    def has(self, name: str) -> bool:
        return name in self._records

    def raw(self, name: str) -> bytes | None:
        return self._records.get(name)

    def write_raw(self, name: str, content: bytes) -> None:
        self._records[name] = content

    def forget(self, name: str) -> None:
        self._records.pop(name, None)

    def pin(self) -> None:
        """It can never be given to another run."""

    @contextmanager
    def holding(self, name: str, or_go_ahead: bool = False) -> Iterator[None]:
        with self.mutex:
            yield

    def discard(self) -> None:
        """There is nothing to delete."""
