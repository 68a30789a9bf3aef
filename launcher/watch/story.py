"""What has happened, in words: each fault with its recovery, and the nodes' events."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import NamedTuple

from ..cluster.history import Event
from ..cluster.recovery_times import recoveries
from ..model.injuries import Fault
from ..report.markup import MISSING, number
from ..text.names import counted, display, printable
from .lookout import Lookout
from .scene import GONE

MOST_EVENTS = 60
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


class Story:
    def __init__(self, lookout: Lookout) -> None:
        history = lookout.operator.history
        self._labels = lookout.operator.plan.graph.labels
        self.events = history.events()
        self._ends = [event for event in self.events if event["event"] == "finished"]
        self.began = history.solving_since() or lookout.operator.backend.now()
        self.recoveries = list(self._recoveries(lookout))

    def latest(self) -> list[tuple[float, str]]:
        """(seconds, text), the last first. What all members report is told once."""
        told: dict[object, Event] = {}
        repeats = Counter[object]()  # after a restart, a node's epochs have the old numbers
        for index, event in enumerate(self.events):
            if event["event"] in ("epoch", "finished"):
                key = event["event"], event["epoch"], event.get("n"), event.get("bound")
                repeats[key, event["node"]] += 1
                occasion = key, repeats[key, event["node"]]
                if event["event"] == "finished" or occasion not in told:  # last end, first start
                    told[occasion] = event
            elif event["event"] in _OF_A_LINK:
                told["link", index] = event
        last = sorted(told.values(), key=lambda event: event["time"])[-MOST_EVENTS:]
        lines = [(row.seconds, row.text) for row in self.recoveries[-MOST_EVENTS:]]
        lines += [(event["time"] - self.began, self._in_words(event)) for event in last]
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

    def _recoveries(self, lookout: Lookout) -> Iterator[Recovery]:
        operator, scene = lookout.operator, lookout.scene
        outside = {seen.fault: seen for seen in lookout.sightings.dated(self.events)}
        faults = sorted([*lookout.faults, *outside], key=lambda fault: fault.seconds)
        if not faults:
            return
        live = [node for node, view in scene.nodes.items() if view.state not in GONE]
        rows = recoveries(operator.plan.graph, faults, operator.history, live, self.began)
        calm_before = lookout.calm_at - LEARNED_WITHIN_S
        for fault, row in zip(faults, rows, strict=True):
            noticed, right, note = row["detected_after"], row["certified_after"], row["note"]
            # Until all have reported, the part that finished first would pass for the whole.
            awaited = not scene.calm and (
                fault.seconds + right > lookout.calm_at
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
        first = bisect_left(self._ends, start, key=itemgetter("time"))
        last = bisect_right(self._ends, start + after_s + 1e-6, key=itemgetter("time"))
        statuses = {event["node"]: event["status"] for event in self._ends[first:last]}
        return min(set(statuses.values()) - {"converged"}, default=None)


def fault_text(labels: Mapping[str, str], fault: Fault) -> str:
    amount = "" if fault.amount is None else f" ({number(fault.amount)})"
    nodes = [display(labels, node) for node in fault.nodes]
    return f"{fault.action} {', '.join(nodes)}".strip() + amount


def _duration(seconds: float) -> str:
    return f"{number(1000 * seconds, 2)} ms" if seconds < 1 else f"{number(seconds)} s"
