"""The live page's lists of what has happened: each fault with its recovery, and the nodes'
events."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from math import inf
from typing import NamedTuple

from ...agents.protocol.events import (
    EpochBegan,
    Event,
    Finished,
    Gap,
    LinkDown,
    LinkUp,
    PeerEvent,
    Rejected,
    WeightChanged,
)
from ..cluster.knowledge.cluster_events import breaks, calm_moments, distinct_events
from ..cluster.knowledge.history import History, by_time
from ..cluster.knowledge.recovery_times import Missing, recoveries
from ..model.faults import Fault
from ..report.markup import MISSING, number
from ..results.fields import fault_text
from ..text.formatting import counted, display, printable
from .outside_faults import OutsideFault
from .tracker import Tracker
from .view_model import GONE

MOST_EVENTS = 60
LEARNED_WITHIN_S = 0.2
"""The tracker may still see every component as finished this long after a fault."""
_LINK_EVENT_TEXTS: dict[type[PeerEvent], str] = {
    LinkDown: "{node} lost its link to {peer} ({reason})",
    LinkUp: "{node} is linked to {peer} again",
    Gap: "{node} missed a message from {peer}",
    WeightChanged: "{node} took a new weight for its edge to {peer}",
    Rejected: "{node} refused a message from {peer} ({reason})",
}
_OUTSIDE_FAULT_TEXTS = {
    ("kill", False): "{} died",
    ("pause", True): "no answer from {}",
    ("resume", True): "{} answers again",
}
"""How an outside fault is named, by its action and by whether only silence told of it."""


class Untimed(Enum):
    """What the page shows in place of a number of seconds after a fault."""

    NOT_YET = "not yet"
    AT_ONCE = "at once"
    UNKNOWN = MISSING


Delay = float | Untimed
"""The seconds from a fault to a step of the recovery, or why there is no such number."""


class FaultLine(NamedTuple):
    """One row of the page's table of faults."""

    seconds: float
    """When the fault came, since solving began."""
    text: str
    noticed: Delay
    right_again: Delay
    notes: tuple[str, ...]
    """Why a time is missing or rough, the most telling reason first."""


@dataclass(frozen=True)
class EventSummary:
    """What the timeline needs of all events up to `until`, so that a frame need not read them all.

    Most events say only that one more node has begun or finished an epoch. Up to a moment at which
    all had finished, those are summed up once.
    """

    events: list[Event] = field(default_factory=list)
    """The events about links, and the checkpoints."""
    ends: list[Finished] = field(default_factory=list)
    """Each node's Finished events, from the first time that it finished without converging."""
    listed: list[Event] = field(default_factory=list)
    """The last few events for the page's list. What all members report is there once."""
    calm: list[float] = field(default_factory=list)
    """The times at which the last node that was still solving finished."""
    until: float = -inf
    count: int = 0
    """How many events have been summed up."""
    ends_at_a_break: bool = False
    """Whether the summary can be extended: no later event would be a repeat of one in it."""

    def holds_for(self, history: History) -> bool:
        """Whether the summary still fits the history. It does not once a node has reported late, or
        old events have been dropped."""
        return history.count_until(self.until) == self.count

    def extended(
        self, later: Sequence[Event], faults: Sequence[Fault], live: Sequence[str], began: float
    ) -> EventSummary:
        """A new summary that also has the `later` events. `began` is when solving began."""
        ends, unconverged = list(self.ends), {event.node for event in self.ends}
        for event in later:
            if isinstance(event, Finished):
                if event.status != "converged":
                    unconverged.add(event.node)
                if event.node in unconverged:
                    ends.append(event)
        calm = calm_moments(faults, later, live)
        own_breaks = breaks(later, calm, began)
        distinct = distinct_events(later, own_breaks)
        listed = [e for e in distinct if isinstance(e, EpochBegan | Finished | PeerEvent)]
        return EventSummary(
            events=self.events + [e for e in later if not isinstance(e, EpochBegan | Finished)],
            ends=ends,
            listed=(self.listed + listed)[-MOST_EVENTS:],
            calm=self.calm + calm,
            until=later[-1].time if later else self.until,
            count=self.count + len(later),
            ends_at_a_break=later[-1].time in own_breaks[-1:] if later else self.ends_at_a_break,
        )


class Timeline:
    """The faults, their recovery times and the events of a watched cluster, as of one moment."""

    def __init__(self, tracker: Tracker, earlier: Timeline | None = None) -> None:
        """Giving an `earlier` timeline of the same tracker saves work, and changes nothing else."""
        history, model = tracker.operator.history, tracker.model
        self._labels = tracker.operator.plan.graph.labels
        past = earlier._past if earlier and earlier._past.holds_for(history) else EventSummary()
        later = history.events(after=past.until)
        outside = {seen.fault: seen for seen in tracker.outside_faults.dated(past.events + later)}
        faults = sorted([*tracker.view.faults, *outside], key=lambda fault: fault.seconds)
        live = [node for node, view in model.nodes.items() if view.state not in GONE]
        self.began = history.solving_since() or tracker.clock.now()
        self._summary = summary = past.extended(later, faults, live, self.began)
        self._past: EventSummary = summary if model.calm and summary.ends_at_a_break else past
        self.events = summary.events
        self.recoveries = list(self._recoveries(tracker, faults, outside))

    def latest(self) -> list[tuple[float, str]]:
        """The latest faults and events as (seconds, text), the newest first."""
        lines = [(row.seconds, row.text) for row in self.recoveries[-MOST_EVENTS:]]
        lines += [
            (event.time - self.began, self._in_words(event)) for event in self._summary.listed
        ]
        return sorted(lines, key=lambda line: line[0])[::-1][:MOST_EVENTS]

    def _in_words(self, event: Event) -> str:
        if isinstance(event, EpochBegan):
            return f"epoch {event.epoch} began"
        if isinstance(event, Finished):
            text = f"{counted(event.n, 'node')} {event.status} in epoch {event.epoch}"
            return f"{text}: {printable(event.reason)}" if event.reason else text
        assert isinstance(event, PeerEvent)
        node, peer = display(self._labels, event.node), display(self._labels, event.peer)
        template = _LINK_EVENT_TEXTS[type(event)]
        return template.format(node=node, peer=peer, reason=printable(event.reason))

    def _recoveries(
        self, tracker: Tracker, faults: Sequence[Fault], outside: Mapping[Fault, OutsideFault]
    ) -> Iterator[FaultLine]:
        graph, history, model = tracker.operator.plan.graph, tracker.operator.history, tracker.model
        rows = recoveries(graph, faults, history, self.events, self._summary.calm)
        calm_before = tracker.calm_at - LEARNED_WITHIN_S
        for fault, noticed, right, missing in rows:
            may_yet_come = bool(missing and missing.may_yet_come)
            # Until all have reported, the part that finished first would pass for the whole.
            awaited = not model.calm and (
                fault.seconds + right > tracker.calm_at
                if right is not None
                else may_yet_come and (noticed is not None or fault.seconds > calm_before)
            )
            note = missing.value if missing else ""
            if missing is Missing.UNFINISHED or (may_yet_come and awaited):  # this run goes on
                note = ""
            blank = Untimed.NOT_YET if awaited else Untimed.UNKNOWN
            noticed_after: Delay = blank if noticed is None else noticed
            right_after: Delay = blank if awaited or right is None else right
            text = fault_text(self._labels, fault.action, fault.nodes, fault.argument)
            if seen := outside.get(fault):
                if words := _OUTSIDE_FAULT_TEXTS.get((fault.action, seen.by_silence)):
                    text = words.format(display(self._labels, fault.nodes[0]))
                note = "not ordered through ohmesh, so timed from its first sign"
                if noticed == 0:  # silence is a sign only after a while
                    noticed_after = Untimed.UNKNOWN if fault.action == "pause" else Untimed.AT_ONCE
            notes: tuple[str, ...] = (note,) if note else ()
            if not awaited and right is not None and (end := self._other_end(fault.seconds, right)):
                notes = (f"the nodes {end} after {delay_text(right)}", *notes)
                right_after = Untimed.UNKNOWN
            yield FaultLine(fault.seconds - self.began, text, noticed_after, right_after, notes)

    def _other_end(self, start: float, after_s: float) -> str | None:
        """How the nodes finished within `after_s` of `start`, if that was not by converging."""
        ends = self._summary.ends
        first = bisect_left(ends, start, key=by_time)
        last = bisect_right(ends, start + after_s + 1e-6, key=by_time)
        statuses = {event.node: event.status for event in ends[first:last]}
        return min(set(statuses.values()) - {"converged"}, default=None)


def delay_text(delay: Delay) -> str:
    if isinstance(delay, Untimed):
        return str(delay.value)
    return f"{number(1000 * delay, 2)} ms" if delay < 1 else f"{number(delay)} s"
