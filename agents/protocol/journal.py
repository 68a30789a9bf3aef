"""A node's bounded record of what it did, for its log and for the operator."""

from __future__ import annotations

from array import array
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from math import inf

from .events import Event, Rejected
from .records import Records
from .reports import Traffic
from .wire import KINDS, METHOD_KINDS, OVERHEAD_KINDS, UPKEEP_KINDS

MAX_EVENTS = 4096
MAX_SAMPLES = 256
TRACE_FIELDS = ("epoch", "tick", "due", "fired", "peer")
MAX_TRACE_ROWS = 1_000_000


class Counts:
    """The traffic and wake-ups of one phase, over all epochs."""

    __slots__ = (
        *("behind", "by_kind", "clock_reads", "late_s", "max_late_s"),
        *("other_bytes", "reals", "wakeups"),
    )

    def __init__(self) -> None:
        self.by_kind = [0] * KINDS
        self.reals = self.wakeups = self.behind = self.clock_reads = 0
        self.other_bytes = 0
        """The payload less 8 bytes for each of `reals`, which leaves most messages none to add."""
        self.late_s = self.max_late_s = 0.0

    @property
    def payload(self) -> int:
        return 8 * self.reals + self.other_bytes

    def traffic(self) -> Traffic:
        sent = self.by_kind.__getitem__
        return Traffic(
            method=sum(map(sent, METHOD_KINDS)),
            overhead=sum(map(sent, OVERHEAD_KINDS)),
            heartbeat=sum(map(sent, UPKEEP_KINDS)),
            reals=self.reals,
            payload=self.payload,
            clock_reads=self.clock_reads,
            wakeups=self.wakeups,
            behind=self.behind,
            late_s=self.late_s,
            max_late_s=self.max_late_s,
        )


class Journal:
    """A node's traffic counts, events, metrics, trace of wake-ups and samples of its value."""

    def __init__(self, name: str, born_at: float, clock: Callable[[], float] | None = None) -> None:
        self._name = name
        self.born_at, self.clock = born_at, clock
        """When the node started; and the driver's clock, unless time stands still in a step."""
        self.records = Records()
        self.halted_until = -inf
        """The job takes no step before this moment, since the node is about to end."""
        self.checkpointed_payload = 0
        """What `payload` was at the last checkpoint."""
        self.counts: defaultdict[str, Counts] = defaultdict(Counts)
        """By phase."""
        self.current = Counts()
        """The counts of the phase that the node is in."""
        self.recorded = 0
        """How many events there have been; only the latest are kept."""
        self.rejected = 0
        self.trace = array("d")
        self.samples: list[tuple[float, float]] = []
        """(time, value) over the node's life, thinned evenly as it grows."""
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._offered = 0
        self._stride = 1

    def payload(self) -> int:
        """The bytes in the method's messages, over all phases."""
        return sum(own.payload for own in self.counts.values())

    def messages(self) -> int:
        """All but heartbeats and the like, over all phases."""
        kinds = (*METHOD_KINDS, *OVERHEAD_KINDS)
        return sum(own.by_kind[kind] for own in self.counts.values() for kind in kinds)

    def record(self, now: float, event: Event) -> None:
        self._events.append(replace(event, time=now, node=self._name))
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
