"""What the page needs of the nodes' events, so that a frame need not read them all again.

Most events say only that one more node has begun or finished an epoch. Up to a moment at which all
had finished, those are summed up once.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from ..cluster.history import Event, History
from ..cluster.recovery_times import calm_moments
from ..model.fault_state import Fault

MOST_EVENTS = 60
_OF_EVERY_NODE = ("epoch", "finished")


@dataclass(frozen=True)
class EventSummary:
    events: list[Event] = field(default_factory=list)
    """Those about links, and the checkpoints."""
    ends: list[Event] = field(default_factory=list)
    """The `finished` events of each node, from its first that was not for converging."""
    told: list[Event] = field(default_factory=list)
    """The last few that are worth a line. What all members report is there once."""
    calm: list[float] = field(default_factory=list)
    """When the last node that was still solving finished."""
    until: float = -inf
    count: int = 0
    """Of the events that it stands for."""

    def holds_for(self, history: History) -> bool:
        """Not once a node has reported late, or old events have been dropped."""
        return history.count_until(self.until) == self.count

    def extended(
        self, later: Sequence[Event], faults: Sequence[Fault], live: Sequence[str]
    ) -> EventSummary:
        ends, troubled = list(self.ends), {event["node"] for event in self.ends}
        for event in later:
            if event["event"] == "finished":
                if event["status"] != "converged":
                    troubled.add(event["node"])
                if event["node"] in troubled:
                    ends.append(event)
        calm = calm_moments(faults, later, live)
        return EventSummary(
            events=self.events + [e for e in later if e["event"] not in _OF_EVERY_NODE],
            ends=ends,
            told=(self.told + _told(later, calm))[-MOST_EVENTS:],
            calm=self.calm + calm,
            until=later[-1]["time"] if later else self.until,
            count=self.count + len(later),
        )


def _told(events: Sequence[Event], calm: Sequence[float]) -> list[Event]:
    told: dict[object, Event] = {}
    repeats = Counter[object]()  # after a restart, a node's epochs have the old numbers
    for index, event in enumerate(events):
        if event["event"] in _OF_EVERY_NODE:
            period = bisect_left(calm, event["time"])  # another component may reach an epoch later
            key = period, event["event"], event["epoch"], event.get("n"), event.get("bound")
            repeats[key, event["node"]] += 1
            occasion = key, repeats[key, event["node"]]
            if event["event"] == "finished" or occasion not in told:  # last end, first start
                told[occasion] = event
        elif "peer" in event:
            told["link", index] = event
    return sorted(told.values(), key=lambda event: event["time"])
