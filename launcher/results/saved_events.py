"""The lines of a run folder's events.jsonl: the nodes' events, with the faults and the values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from ...agents.protocol.events import Checkpoint, EpochBegan, Event, decode_event
from ..model.schema import Count, checked


@dataclass(frozen=True, kw_only=True)
class FaultInjected(Event):
    """A fault that ohmesh carried out, as events.jsonl lists it among the nodes' events."""

    kind = "fault"
    action: str
    nodes: Sequence[str]
    amount: float | None = None


@dataclass(frozen=True, kw_only=True)
class ValueSampled(Event):
    """The first entry of a node's vector, at a checkpoint."""

    kind = "value"
    value: float | None

    def encode(self) -> dict[str, object]:
        return {"time": self.time, "event": self.kind, "node": self.node, "value": self.value}


def as_line(event: Event, began: float, unix_origin: float) -> dict[str, object]:
    """An event as a line of events.jsonl. `began` is when solving began, on the cluster's clock,
    which reads 0 at `unix_origin`."""
    whose = {"node": event.node} if event.node else {}
    times = {"time": event.time + unix_origin, "seconds": event.time - began}
    return {**event.encode(), **whose, **times}


class _Line(TypedDict):
    """The keys that every line of events.jsonl has."""

    event: str
    seconds: float


class _EpochLine(_Line):
    """The line of an EpochBegan event."""

    epoch: Count
    links: Count | None


class _ValueLine(_Line):
    """The line of a ValueSampled event."""

    node: str
    value: float | None


class _CheckpointLine(_Line):
    """The line of a Checkpoint event."""

    node: str
    phase: str
    epoch: Count
    n: Count
    tick: float
    bound: float | None
    sent: Count | None
    payload: Count | None
    checkpoint: Count | None


def from_line(line: object) -> Event | None:
    """Check a line of events.jsonl, and return its event, with `seconds` for its time. Returns None
    for a kind that no chart draws.

    Raises a ValueError that names the field that is damaged.
    """
    common = checked(line, _Line)
    kind, time = common["event"], common["seconds"]
    if kind == EpochBegan.kind:
        began = checked(line, _EpochLine)
        return EpochBegan(time=time, epoch=began["epoch"], links=began["links"] or 0)
    if kind == ValueSampled.kind:
        sample = checked(line, _ValueLine)
        return ValueSampled(time=time, node=sample["node"], value=sample["value"])
    if kind == Checkpoint.kind:
        own = checked(line, _CheckpointLine)
        return decode_event({**own, "time": time}, own["node"])
    return None
