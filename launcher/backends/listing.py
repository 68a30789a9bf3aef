"""Asking an engine which containers or pods it has, no more often than is affordable."""

from __future__ import annotations

import time
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

LISTING_SHARE = 0.1
"""The share of the time, in the long run, that may go on listing containers."""
LISTING_BURST_S = 1.0
"""The time that may be spent on listings at once, so that whoever asks only now and then always
gets a fresh one."""
MAX_LISTING_AGE_S = 3.0

T = TypeVar("T")


class Listing(Generic[T]):
    """A rate-limited cache of one question to the engine. Each asking starts a process, and
    watchers ask very often."""

    def __init__(self, ask: Callable[[], T]) -> None:
        self._ask = ask
        self._good_until = self._paid_at = -inf

    def get(self) -> T:
        if (began := time.monotonic()) >= self._good_until:
            self._answer = self._ask()
            now = time.monotonic()
            self._paid_at = max(self._paid_at, began) + (now - began) / LISTING_SHARE
            affordable_at = self._paid_at - LISTING_BURST_S / LISTING_SHARE
            self._good_until = min(affordable_at, now + MAX_LISTING_AGE_S)
        return self._answer

    def forget(self) -> None:
        self._good_until = -inf
