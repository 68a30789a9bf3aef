"""What happens at a node, as its log and its reports tell it: one class for each kind of event."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened at a node. Each subclass is one kind of line in its log."""

    kind: ClassVar[str]
    """The name of the class in a log line, under the key "event"."""
    time: float = 0.0
    node: str = ""
    """When it happened, and at which node. The node's journal sets both."""

    def encode(self) -> dict[str, object]:
        """The event as a log line's fields. One that is at its default is left out."""
        own = {
            name: value
            for name, default in _own_fields(type(self)).items()
            if (value := getattr(self, name)) != default
        }
        return {"time": self.time, "event": self.kind, **own}


@dataclass(frozen=True, kw_only=True)
class EpochBegan(Event):
    """The node began an epoch, with so many live links."""

    kind = "epoch"
    epoch: int
    links: int


@dataclass(frozen=True, kw_only=True)
class Checkpoint(Event):
    """The members of a component measured their error. Only their root records it."""

    kind = "checkpoint"
    epoch: int
    n: int
    tick: float
    sent: int | None = None
    """The members' messages so far in this epoch. Folders of release 0.1 lack them."""
    payload: int | None = None
    """The bytes in those of the method. Folders from before release 0.3 lack them."""
    phase: str
    checkpoint: int | None = None
    """Its number within the epoch."""
    bound: float | None
    """The agreed error; None while the members cannot tell it."""


@dataclass(frozen=True, kw_only=True)
class Finished(Event):
    """The node's work in an epoch ended, with this status and its best bound."""

    kind = "finished"
    epoch: int
    n: int
    status: str
    bound: float | None
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class PeerEvent(Event):
    """An event about one neighbour, or about a stranger who called."""

    peer: str
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class LinkUp(PeerEvent):
    """A link began to work, after the node's first epoch had begun."""

    kind = "link-up"


@dataclass(frozen=True, kw_only=True)
class LinkDown(PeerEvent):
    """A link that worked was lost or unlinked."""

    kind = "link-down"


@dataclass(frozen=True, kw_only=True)
class Gap(PeerEvent):
    """A message was lost, or the neighbour has restarted."""

    kind = "gap"


@dataclass(frozen=True, kw_only=True)
class WeightChanged(PeerEvent):
    """The two ends of a live link agreed on a new weight."""

    kind = "weight"
    conductance: float


@dataclass(frozen=True, kw_only=True)
class Rejected(PeerEvent):
    """A message or a caller was refused."""

    kind = "rejected"
    count: int


# The reasons in events that the launcher acts on. Stored events have these very words.
CONNECTION_CLOSED = "connection closed"
SILENT = "silent"
WRONG_KEY = "a caller that expects another key of this node"
"""The reason of a Rejected event which shows that two deployments are mixed."""

_KINDS: dict[str, type[Event]] = {
    each.kind: each
    for each in (EpochBegan, Checkpoint, Finished, LinkUp, LinkDown, Gap, WeightChanged, Rejected)
}


def decode_event(line: Mapping[str, Any], node: str) -> Event:
    """The event in a report or a run folder. Raises KeyError for an unknown kind, and TypeError if
    a field is missing."""
    kind = _KINDS[line["event"]]
    return kind(
        time=line["time"], node=node, **{k: line[k] for k in _own_fields(kind) if k in line}
    )


_DEFAULTS: dict[type, dict[str, object]] = {}


def _own_fields(kind: type[Event]) -> dict[str, object]:
    """The name and the default of each field but `time` and `node`."""
    if kind not in _DEFAULTS:
        _DEFAULTS[kind] = {each.name: each.default for each in fields(kind)[2:]}
    return _DEFAULTS[kind]
