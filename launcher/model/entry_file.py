"""A file that only grows, by entries that are whole or absent however their writer ends.

An entry is two lengths, a header in JSON, and a body of any bytes. One that was cut short is not
read, and the next is written over it. Writers of one file must take turns.
"""

from __future__ import annotations

import json
import os
import struct
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Generic, NamedTuple, TypeVar

from .run_folder import cannot_write

H = TypeVar("H")
_LENGTHS = struct.Struct("<IQ")
IN_MEMORY_BYTES = 1 << 23
"""A temporary file stays in memory up to this size."""


class Extent(NamedTuple):
    """Where some bytes lie in the file."""

    start: int
    size: int


class EntryFile(Generic[H]):
    """Entries with headers of the type H. The file stays open, and so can be read even after it
    was deleted. Without a path it is a temporary one, of which nothing is ever left behind."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._file: IO[bytes] | None = None
        self._end = 0
        """Of the last entry that `unread` has given."""
        self._mutex = threading.Lock()

    def unread(self) -> Iterator[tuple[H, Extent]]:
        """The header and the body of each entry that this has not given before, from any writer."""
        if self._file is None and not (self._path and os.path.isfile(self._path)):
            return
        with self._mutex:
            length = self._opened().seek(0, os.SEEK_END)
        while (start := self._end + _LENGTHS.size) <= length:
            header_size, size = _LENGTHS.unpack(self.read(Extent(self._end, _LENGTHS.size)))
            if start + header_size + size > length:
                return
            try:
                header = json.loads(self.read(Extent(start, header_size)))
            except ValueError:  # as a power cut can leave it
                return
            self._end = start + header_size + size
            yield header, Extent(start + header_size, size)

    def append(self, header: H, body: bytes = b"") -> None:
        """Add an entry, which `unread` then gives. That must have given all earlier ones."""
        text = json.dumps(header).encode()
        data = memoryview(_LENGTHS.pack(len(text), len(body)) + text + body)
        try:
            with self._mutex:
                file = self._opened()
                file.truncate(file.seek(self._end))
                while data:
                    data = data[file.write(data) :]
        except OSError as error:
            raise cannot_write(self._path or Path(tempfile.gettempdir()), error) from None

    def read(self, extent: Extent) -> bytes:
        with self._mutex:
            file = self._opened()
            file.seek(extent.start)
            return file.read(extent.size)

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            self._file = _open(self._path)
            # It stays open as Python exits, since a Cluster saves then.
            weakref.finalize(self, self._file.close).atexit = False  # type: ignore[misc]
        return self._file


def _open(path: Path | None) -> IO[bytes]:
    if path is None:
        return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, buffering=0)
    with suppress(OSError):
        return open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", buffering=0)
    return path.open("rb", buffering=0)  # the folder may only be read
