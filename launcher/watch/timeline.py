"""What has happened, in words: each fault with its recovery, and the nodes' events."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

from ..cluster.history import Event
from ..cluster.recovery_times import timed
from ..model.fault_state import Fault
from ..report.markup import MISSING, number
from ..text.names import counted, display, printable
from .event_summary import MOST_EVENTS, EventSummary
from .outside_faults import OutsideFault
from .tracker import Tracker
from .view_model import GONE

LEARNED_WITHIN_S = 0.2
"""The cluster may have been seen calm this long after a fault."""
NOT_YET = "not yet"
_OF_A_LINK = {
    "link-down": "{node} lost its link to {peer} ({reason})",
    "link-up": "{node} is linked to {peer} again",
    "gap": "{node} missed a message from {peer}",
    "weight": "{node} took a new weight for its edge to {peer}",
    "rejected": "{node} refused a message from {peer} ({reason})",
}
_SEEN = {
    ("kill", False): "{} died",
    ("pause", True): "no answer from {}",
    ("resume", True): "{} answers again",
}
"""By the action, and whether only silence told of it."""


class Recovery(NamedTuple):
    seconds: float
    """Since solving began."""
    text: str
    noticed: str
    right_again: str
    note: str


class Timeline:
    def __init__(self, tracker: Tracker, earlier: Timeline | None = None) -> None:
        """An `earlier` story of the same lookout only saves work."""
        history, model = tracker.operator.history, tracker.model
        self._labels = tracker.operator.plan.graph.labels
        past = earlier._past if earlier and earlier._past.holds_for(history) else EventSummary()
        later = history.events(after=past.until)
        outside = {seen.fault: seen for seen in tracker.outside_faults.dated(past.events + later)}
        faults = sorted([*tracker.faults, *outside], key=lambda fault: fault.seconds)
        live = [node for node, view in model.nodes.items() if view.state not in GONE]
        self._summary = summary = past.extended(later, faults, live)
        self._past: EventSummary = (
            summary if model.calm and summary.until in summary.calm[-1:] else past
        )
        self.events = summary.events
        self.began = history.solving_since() or tracker.operator.backend.now()
        self.recoveries = list(self._recoveries(tracker, faults, outside))

    def latest(self) -> list[tuple[float, str]]:
        """(seconds, text), the last first."""
        lines = [(row.seconds, row.text) for row in self.recoveries[-MOST_EVENTS:]]
        lines += [
            (event["time"] - self.began, self._in_words(event)) for event in self._summary.told
        ]
        return sorted(lines, key=lambda line: line[0])[::-1][:MOST_EVENTS]

    def _in_words(self, event: Event) -> str:
        reason = printable(event.get("reason", ""))
        if event["event"] == "epoch":
            return f"epoch {event['epoch']} began"
        if event["event"] == "finished":
            text = f"{counted(event['n'], 'node')} {event['status']} in epoch {event['epoch']}"
            return f"{text}: {reason}" if reason else text
        node, peer = (display(self._labels, event[end]) for end in ("node", "peer"))
        return _OF_A_LINK[event["event"]].format(node=node, peer=peer, reason=reason)

    def _recoveries(
        self, tracker: Tracker, faults: Sequence[Fault], outside: Mapping[Fault, OutsideFault]
    ) -> Iterator[Recovery]:
        graph, history, model = tracker.operator.plan.graph, tracker.operator.history, tracker.model
        rows = timed(graph, faults, history, self.events, self._summary.calm, self.began)
        calm_before = tracker.calm_at - LEARNED_WITHIN_S
        for fault, row in zip(faults, rows, strict=True):
            noticed, right, note = row["detected_after"], row["certified_after"], row["note"]
            # Until all have reported, the part that finished first would pass for the whole.
            awaited = not model.calm and (
                fault.seconds + right > tracker.calm_at
                if right is not None
                else "run ended" in note and (noticed is not None or fault.seconds > calm_before)
            )
            if "run ended" in note:  # this one has not
                note = "" if awaited or noticed is not None else note.partition(", or")[0]
            blank = NOT_YET if awaited else MISSING
            noticed_text = blank if noticed is None else _duration(noticed)
            right_text = blank if awaited or right is None else _duration(right)
            text, notes = fault_text(self._labels, fault), [note]
            if seen := outside.get(fault):
                if words := _SEEN.get((fault.action, seen.by_silence)):
                    text = words.format(display(self._labels, fault.nodes[0]))
                notes = ["not ordered through ohmesh, so timed from its first sign"]
                if noticed == 0:  # silence is a sign only after a while
                    noticed_text = MISSING if fault.action == "pause" else "at once"
            if not awaited and right is not None and (end := self._other_end(fault.seconds, right)):
                notes, right_text = [f"the nodes {end} after {right_text}", *notes], MISSING
            note = "; ".join(filter(None, notes))
            yield Recovery(row["seconds"], text, noticed_text, right_text, note)

    def _other_end(self, start: float, after_s: float) -> str | None:
        """How the nodes finished by then, if that was not by converging."""
        ends = self._summary.ends
        first = bisect_left(ends, start, key=itemgetter("time"))
        last = bisect_right(ends, start + after_s + 1e-6, key=itemgetter("time"))
        statuses = {event["node"]: event["status"] for event in ends[first:last]}
        return min(set(statuses.values()) - {"converged"}, default=None)


def fault_text(labels: Mapping[str, str], fault: Fault) -> str:
    amount = "" if fault.amount is None else f" ({number(fault.amount)})"
    nodes = [display(labels, node) for node in fault.nodes]
    return f"{fault.action} {', '.join(nodes)}".strip() + amount


def _duration(seconds: float) -> str:
    return f"{number(1000 * seconds, 2)} ms" if seconds < 1 else f"{number(seconds)} s"
