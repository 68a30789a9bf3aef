"""Telling the C library's allocator how a node uses memory."""

from __future__ import annotations

import sys
from contextlib import suppress

M_ARENA_MAX = -8


def use_one_heap() -> None:
    """Make all threads share one heap. Call this before any of them starts.

    glibc gives each thread its own, and keeps what was freed there. Unread mail is allocated by
    three threads in turn, so a node would otherwise hold the greatest backlog of each.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
