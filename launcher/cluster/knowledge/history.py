"""What the nodes have reported so far: their counts, events and traces, in each of their lives."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import Any

from ....agents.protocol.events import Checkpoint, Event, decode_event
from ....agents.protocol.journal import MAX_EVENTS, MAX_TRACE_ROWS, TRACE_FIELDS
from ....agents.protocol.reports import Report, Traffic
from ...model.stored_state import StoredHistory, StoredLife

MOST_LIVES = 8
"""Of one node. The earlier ones are added up into one."""
by_time = attrgetter("time")


@dataclass
class Life:
    """One node, from a start to its death."""

    node: str
    started_at: float | None = None
    """When it first joined an epoch."""
    traffic: Mapping[str, Traffic] = field(default_factory=dict)
    """By phase."""
    rejected: int = 0
    recorded: int = 0
    """How many events it has had, whether or not they are still kept."""
    forgot_until: float = -inf
    """Events from before this moment may have been dropped."""
    folded_until: float | None = None
    """If it stands for several early lives, when the last of them started."""
    trace: list[float] = field(default_factory=list)
    slots: Sequence[str] = ()
    """The neighbours by their numbers in the trace. Empty in what release 0.1 stored, which numbers
    them in their agreed order."""
    _lines: list[dict[str, object]] = field(default_factory=list)
    """Its earlier events, as they were stored. A command that only injects a fault reads none."""
    _events: list[Event] = field(default_factory=list)

    @property
    def events(self) -> list[Event]:
        if self._lines:
            self._events[:0] = [decode_event(line, self.node) for line in self._lines]
            self._lines = []
        return self._events

    def add_events(self, events: Sequence[Event]) -> None:
        """Of too many, every second checkpoint goes, so a chart keeps its span; or the oldest."""
        self._events += events
        if len(self._lines) + len(self._events) <= 2 * MAX_EVENTS:
            return
        checkpoints: list[Event] = [e for e in self.events if isinstance(e, Checkpoint)]
        others = [event for event in self.events if not isinstance(event, Checkpoint)]
        if len(others) > MAX_EVENTS // 2:
            others = others[-MAX_EVENTS // 2 :]
            self.forgot_until = max(others[0].time, self.forgot_until)
        stride = len(checkpoints) // MAX_EVENTS + 1
        self._events = sorted(others + checkpoints[::-stride], key=by_time)

    def add_life(self, later: Life) -> None:
        """Stand for a later life of the same node too."""
        self.traffic = {
            phase: self.traffic.get(phase, Traffic()) + later.traffic.get(phase, Traffic())
            for phase in (*self.traffic, *later.traffic)
        }
        self.rejected += later.rejected
        trace = list(later.trace)
        if later.slots:  # added neighbours come in another order in each life
            self.slots = names = list(dict.fromkeys([*self.slots, *later.slots]))
            peers = slice(TRACE_FIELDS.index("peer"), None, len(TRACE_FIELDS))
            trace[peers] = [k if k < 0 else names.index(later.slots[int(k)]) for k in trace[peers]]
        self.trace += trace[: max(MAX_TRACE_ROWS * len(TRACE_FIELDS) - len(self.trace), 0)]
        self.add_events(later.events)

    def count_until(self, moment: float) -> int:
        return bisect_right(self.events, moment, key=by_time)

    @property
    def progress(self) -> tuple[float, int, int]:
        """Greater in the later of two copies of one life."""
        sent = sum(own.messages for own in self.traffic.values())
        return self.folded_until or 0.0, self.recorded, sent

    def to_record(self) -> StoredLife:
        stored: StoredLife = {
            "node": self.node,
            "recorded": self.recorded,
            "events": self._lines + [event.encode() for event in self._events],
            "trace": self.trace,
            "counts": {phase: dict(vars(own)) for phase, own in self.traffic.items()},
            "rejected": self.rejected,
            "started_at": self.started_at,
        }
        if self.slots:
            stored["slots"] = list(self.slots)
        if self.forgot_until > -inf:
            stored["forgot_until"] = self.forgot_until
        if self.folded_until is not None:
            stored["folded_until"] = self.folded_until
        return stored

    @classmethod
    def from_record(cls, stored: StoredLife) -> Life:
        return cls(
            node=stored["node"],
            started_at=stored["started_at"],
            traffic={phase: _stored_traffic(own) for phase, own in stored["counts"].items()},
            rejected=stored["rejected"],
            recorded=stored["recorded"],
            forgot_until=stored.get("forgot_until", -inf),
            folded_until=stored.get("folded_until"),
            trace=list(stored["trace"]),
            slots=stored.get("slots", ()),
            _lines=stored["events"],
        )


class History:
    """The lives of all nodes. One that dies takes with it whatever it did since its last report.

    However long a cluster runs, this stays bounded: old events go, and the counts stay.
    """

    def __init__(self, record: StoredHistory) -> None:
        self.lives = _lives_in(record)
        """By incarnation."""
        self._nodes = {life.node for life in self.lives.values()}
        self.has_news = False
        """Whether this process has taken in any report."""
        self.on_checkpoint: Callable[[Checkpoint], None] = lambda checkpoint: None
        """Called for each checkpoint that is new to this process."""

    def absorb(self, node: str, report: Report) -> None:
        self.has_news = True
        key = str(report.incarnation)
        if key not in self.lives:
            if node in self._nodes:
                _fold(self.lives)
            self._nodes.add(node)
            self.lives[key] = Life(node)
        life = self.lives[key]
        life.traffic, life.rejected = report.traffic, report.rejected
        life.started_at = report.started_at
        if (news := report.recorded - life.recorded) > 0:
            events = report.events[-news:]
            if 0 < len(events) < news:  # the node itself has forgotten some
                life.forgot_until = events[0].time
            life.recorded = report.recorded
            life.add_events(events)
            for event in events:
                if isinstance(event, Checkpoint):
                    self.on_checkpoint(event)
        if report.trace:
            life.slots = report.slots
            known = len(life.trace) - report.trace_from * len(TRACE_FIELDS)
            life.trace += report.trace[max(known, 0) :]

    def merge_into(self, record: StoredHistory) -> None:
        """Add what this process has learned to the run folder's record, which others write too."""
        lives = _lives_in(record)
        for key, life in self.lives.items():
            if key not in lives or life.progress >= lives[key].progress:
                lives[key] = Life.from_record(life.to_record())  # a copy: folding changes it
        _fold(lives)
        record["lives"] = {key: life.to_record() for key, life in lives.items()}

    def events(self, after: float = -inf) -> list[Event]:
        """Of all nodes, in order of time."""
        lives = self.lives.values()
        return sorted(
            (e for life in lives for e in life.events[life.count_until(after) :]), key=by_time
        )

    def count_until(self, moment: float) -> int:
        """How many events `events(moment)` leaves out."""
        return sum(life.count_until(moment) for life in self.lives.values())

    def forgot_until(self) -> float:
        """Events from before this moment may have been dropped."""
        return max((life.forgot_until for life in self.lives.values()), default=-inf)

    def solving_since(self) -> float | None:
        """When the last node first joined an epoch."""
        first: dict[str, float] = {}
        for life in self.lives.values():
            if (began := life.started_at) is not None:
                first[life.node] = min(began, first.get(life.node, began))
        return max(first.values(), default=None)

    def traffic(self, phase: str) -> dict[str, Traffic]:
        """For each node, over all its lives."""
        totals: dict[str, Traffic] = defaultdict(Traffic)
        for life in self.lives.values():
            totals[life.node] += life.traffic.get(phase, Traffic())
        return dict(totals)

    def rejected(self) -> int:
        return sum(life.rejected for life in self.lives.values())


def _stored_traffic(counts: Mapping[str, Any]) -> Traffic:
    """Releases before 0.3 stored no `payload`."""
    return Traffic(**{"payload": 8 * counts.get("reals", 0), **counts})


def _lives_in(record: StoredHistory) -> dict[str, Life]:
    return {key: Life.from_record(stored) for key, stored in record.get("lives", {}).items()}


def _fold(lives: dict[str, Life]) -> None:
    """Add up each node's early lives. Doing so twice, or to an older copy, counts none twice."""
    by_node = defaultdict(list)
    for key, life in lives.items():
        if life.folded_until is None:
            by_node[life.node].append((life.started_at or -inf, key))
    for node, own in by_node.items():
        own.sort()
        past = lives.get(f"past {node}")
        for index, (began, key) in enumerate(own):
            if past and -inf < began <= (past.folded_until or -inf):
                del lives[key]
            elif index < len(own) - MOST_LIVES:
                life = lives.pop(key)
                if began > -inf:  # or it did no more than greet its neighbours
                    if past:
                        past.add_life(life)
                    past = lives[f"past {node}"] = past or life
                    past.folded_until = began
