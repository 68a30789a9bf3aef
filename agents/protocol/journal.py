"""A node's bounded record of what it did, for its log and for the operator."""

from __future__ import annotations

from array import array
from collections import deque
from dataclasses import replace
from itertools import islice

from .events import Event, Rejected
from .reports import Traffic
from .wire import KINDS, METHOD_KINDS, OVERHEAD_KINDS, UPKEEP_KINDS

MAX_EVENTS = 4096
MAX_SAMPLES = 256
TRACE_FIELDS = ("epoch", "tick", "due", "fired", "peer")
MAX_TRACE_ROWS = 1_000_000


class Counts:
    """The traffic and wake-ups of one phase, over all epochs."""

    __slots__ = ("behind", "by_kind", "late_s", "max_late_s", "reals", "wakeups")

    def __init__(self) -> None:
        self.by_kind = [0] * KINDS
        self.reals = self.wakeups = self.behind = 0
        self.late_s = self.max_late_s = 0.0

    def traffic(self) -> Traffic:
        return Traffic(
            method=sum(self.by_kind[kind] for kind in METHOD_KINDS),
            overhead=sum(self.by_kind[kind] for kind in OVERHEAD_KINDS),
            heartbeat=sum(self.by_kind[kind] for kind in UPKEEP_KINDS),
            reals=self.reals,
            wakeups=self.wakeups,
            behind=self.behind,
            late_s=self.late_s,
            max_late_s=self.max_late_s,
        )


class Journal:
    """A node's traffic counts, events, trace of wake-ups and samples of its value."""

    def __init__(self) -> None:
        self.counts: dict[str, Counts] = {}
        self.recorded = 0
        """How many events there have been; only the latest are kept."""
        self.rejected = 0
        self.trace = array("d")
        self.samples: list[tuple[float, float]] = []
        """(time, value) over the node's life, thinned evenly as it grows."""
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._offered = 0
        self._stride = 1

    def phase(self, name: str) -> Counts:
        return self.counts.setdefault(name, Counts())

    def record(self, now: float, event: Event) -> None:
        self._events.append(replace(event, time=now))
        self.recorded += 1

    def events_since(self, cursor: int) -> list[Event]:
        return list(islice(reversed(self._events), self.recorded - cursor))[::-1]

    def reject(self, now: float, peer: str, reason: str) -> None:
        """Count a bad message. The 1st, 2nd, 4th, 8th... are logged, so a flood fills no disk."""
        self.rejected += 1
        if self.rejected.bit_count() == 1:
            self.record(now, Rejected(peer=peer, reason=reason, count=self.rejected))

    def trace_wakeup(self, *fields: float) -> None:
        if len(self.trace) < MAX_TRACE_ROWS * len(TRACE_FIELDS):
            self.trace.extend(fields)

    def sample(self, now: float, value: float) -> None:
        if self._offered % self._stride == 0:
            self.samples.append((now, value))
        self._offered += 1
        if len(self.samples) > MAX_SAMPLES:
            del self.samples[1::2]
            self._stride *= 2
