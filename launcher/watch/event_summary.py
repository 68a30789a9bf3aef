"""A running summary of the nodes' events, so that a frame of the live page need not read them all
again.

Most events say only that one more node has begun or finished an epoch. Up to a moment at which all
had finished, those are summed up once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from ...agents.protocol.events import EpochBegan, Event, Finished, PeerEvent
from ..cluster.knowledge.cluster_events import breaks, calm_moments, distinct_events
from ..cluster.knowledge.history import History
from ..model.faults import Fault

MOST_EVENTS = 60


@dataclass(frozen=True)
class EventSummary:
    """What the timeline needs of all events up to the time `until`."""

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
