"""Large messages, which cross a link in frames.

Only a few frames are on their way at once, and the receiving node confirms each as it takes it in,
whatever its job is doing. So heartbeats pass between them, no socket's queue grows, and two nodes
can send to each other at once.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Iterator

import numpy as np

from ..wire import FRAME, FRAMED_KINDS, MAX_BODY_BYTES, MAX_FRAMED_BYTES, Buffer, PeerError

FRAME_BYTES = 1 << 19
WINDOW_FRAMES = 16
_PLACE = struct.Struct("<QQQ")
"""What opens a frame: its message's kind and size, and where in that message it goes."""


def new_buffer(size: int) -> memoryview:
    """Bytes that take no memory until they are written. NumPy asks for them in huge pages."""
    return np.empty(size, np.uint8).data


class Frames:
    """The large messages of one connection, in both directions."""

    def __init__(self) -> None:
        self.unsent: deque[tuple[int, float, Buffer]] = deque()
        """The kind, tick and body of a large message, and of all that must follow it."""
        self._sent_bytes = self._unconfirmed = 0
        self._arriving: memoryview | None = None
        self._arrived_bytes = 0

    def ready(self) -> Iterator[tuple[int, float, tuple[Buffer, ...]]]:
        """Take what may be sent now: each message's kind and tick, and the parts of its body."""
        while self.unsent:
            kind, tick, body = self.unsent[0]
            if len(body) <= MAX_BODY_BYTES:
                self.unsent.popleft()
                yield kind, tick, (body,)
            elif self._unconfirmed < WINDOW_FRAMES:
                start, end = self._sent_bytes, self._sent_bytes + FRAME_BYTES
                self._sent_bytes, self._unconfirmed = end, self._unconfirmed + 1
                if end >= len(body):
                    self.unsent.popleft()
                    self._sent_bytes = 0
                yield (
                    FRAME,
                    tick,
                    (_PLACE.pack(kind, len(body), start), memoryview(body)[start:end]),
                )
            else:
                return

    def confirmed(self) -> None:
        """The neighbour has taken in a frame."""
        self._unconfirmed = max(self._unconfirmed - 1, 0)

    def take(self, frame: bytes) -> tuple[int, memoryview] | None:
        """Take in a frame. After the last, returns its message's kind and body. Raises
        PeerError."""
        piece = memoryview(frame)[_PLACE.size :]
        kind, size, start = _PLACE.unpack_from(frame) if piece else (0, 0, 0)
        end = start + len(piece)
        is_next = start == self._arrived_bytes and end <= size <= MAX_FRAMED_BYTES
        if kind not in FRAMED_KINDS or not is_next:
            raise PeerError("a frame out of turn")
        whole = self._arriving = self._arriving or new_buffer(size)
        if len(whole) != size:
            raise PeerError("a frame of another message")
        whole[start:end], self._arrived_bytes = piece, end
        if end < size:
            return None
        self.drop_arriving()
        return kind, whole

    def drop_unsent(self) -> None:
        self.unsent.clear()
        self._sent_bytes = 0

    def drop_arriving(self) -> None:
        self._arriving, self._arrived_bytes = None, 0
