"""Telling the C library's allocator how a node uses memory."""

from __future__ import annotations

import sys
from contextlib import suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
KEPT_BYTES = 1 << 25


def prepare_for_mail() -> None:
    """Make all threads share one heap, which keeps some of what is freed. Call this before any of
    them starts.

    glibc gives each thread its own, and keeps what was freed there. Unread mail is allocated by
    three threads in turn, so a node would otherwise hold the greatest backlog of each. And it would
    give each frame's memory back to the system, only to fault it in again for the next.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_ARENA_MAX, 1)
            mallopt(M_MMAP_THRESHOLD, KEPT_BYTES)
            mallopt(M_TRIM_THRESHOLD, 2 * KEPT_BYTES)
