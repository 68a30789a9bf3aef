"""What a node tells the operator, in reply to a Request or unasked."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import index
from typing import Any, Literal, NamedTuple

import msgpack

from .answers import Answer
from .events import Event, decode_event
from .links.parameters import REVISION
from .records import Rows
from .wire import PeerError

Ending = Literal["failed", "stalled", "finished", "converged"]
"""How an epoch's work can end. "finished" is for a user's algorithm that returned above --tol."""
Status = Literal["starting", "solving"] | Ending
ENDINGS: tuple[Ending, ...] = ("failed", "stalled", "finished", "converged")
"""Every Ending, the worst first."""


@dataclass
class Traffic:
    """The messages that a node has sent, by purpose, and its wake-ups."""

    method: int = 0
    overhead: int = 0
    heartbeat: int = 0
    reals: int = 0
    """The numbers in the method's messages."""
    payload: int = 0
    """The bytes in them."""
    clock_reads: int = 0
    """How often a user's algorithm has asked for the time, or for whoever comes first."""
    wakeups: int = 0
    behind: int = 0
    """The wake-ups that came much too late."""
    late_s: float = 0.0
    """The lateness of all wake-ups, added up."""
    max_late_s: float = 0.0

    @property
    def messages(self) -> int:
        return self.method + self.overhead + self.heartbeat

    def __add__(self, other: Traffic) -> Traffic:
        sums = {name: own + getattr(other, name) for name, own in vars(self).items()}
        return Traffic(**sums | {"max_late_s": max(self.max_late_s, other.max_late_s)})


class Waiting(NamedTuple):
    """The neighbour whose next message the job cannot go on without."""

    on: str
    received: int
    """The sequence number of the last message that came from it."""
    place: str
    """The line of the user's code that waits."""


@dataclass(frozen=True)
class AnswerSet:
    """A node's best answers and what goes with them, which a report has if the request asked for
    answers."""

    answers: Sequence[Answer] = ()
    """The few best of this epoch, the very best last."""
    samples: Sequence[Sequence[float]] = ()
    """Pairs of a time and the node's value then, for the report's chart."""
    weights: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)
    """The settings that the node worked with."""


class Preview(NamedTuple):
    """A small version of a node's best answer, and its weights, for the live page."""

    answer: Answer | None
    conductances: Sequence[float]
    """The links' weights, in the order of the report's `links`."""


@dataclass(kw_only=True)
class Report:
    """A node's state, links and counts at one moment, and whatever else the request asked for.

    Never change one. It is not frozen, as that would triple the time that it takes to make.
    """

    revision: int = REVISION
    """The node's protocol revision; 0 for those up to release 0.3, which do not tell it. If it is
    not ours, only `serial` means anything."""

    # Where the node stands
    incarnation: int
    """The number of this life of the node, which is different after each restart."""
    epoch: int = 0
    status: Status = "starting"
    reason: str = ""
    """Why it has failed."""
    alone: bool = False
    """Whether it has failed without the other members, who would wait for ever."""
    started_at: float | None = None
    finished_at: float | None = None
    rate: float | None = None
    """Wake-ups a second; None if no timer waits."""

    # Its links
    links: Mapping[str, int] = field(default_factory=dict)
    """The neighbours that it works with, in the agreed order, and the incarnation of each."""
    slots: Sequence[str] = ()
    """Every neighbour that it has known in this life, as its trace numbers them."""
    blocked: Sequence[str] = ()
    slow_s: float = 0.0
    versions: Mapping[str, int] = field(default_factory=dict)
    """By neighbour, the version of each weight that `link` or `unlink` has changed."""
    proved: float = 0
    """Each link has worked both ways since the request whose `probe` was this number."""
    written: Mapping[str, int] | None = None
    """The sequence number of its last message to each neighbour, heartbeats aside. With `waiting`,
    it proves a deadlock. Only a job that can have one tells these."""
    waiting: Waiting | None = None
    listening: Sequence[Waiting] = ()
    """Every neighbour, if the job cannot go on until any one of them sends."""

    # What it has done
    traffic: Mapping[str, Traffic] = field(default_factory=dict)
    """By phase, over all epochs of this life."""
    rejected: int = 0
    recorded: int = 0
    """How many events there have been in this life."""
    events: Sequence[Event] = ()
    """The events that this connection has not been sent before."""
    trace_from: int = 0
    """The number of the first wake-up in `trace`."""
    trace: Sequence[float] = ()

    # What the request asked for
    serial: int = 0
    """The serial of the request that this answers; 0 in a report that was sent unasked."""
    invitations: Mapping[str, object] = field(default_factory=dict)
    records: Rows | None = None
    piece: bytes | None = None
    """The piece of an attachment, if the node still has that."""
    answer_set: AnswerSet | None = None
    preview: Preview | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ENDINGS

    def pack(self) -> bytes:
        """The report as msgpack: a map of its fields."""
        return bytes(msgpack.packb(vars(self), default=_encode))

    @classmethod
    def decode(cls, encoded: Mapping[str, Any], node: str) -> Report:
        """The report of this node, from what msgpack has read. Raises PeerError for nonsense."""
        try:
            if (revision := encoded.get("revision", 0)) != REVISION:
                return cls(revision=index(revision), incarnation=0, serial=encoded.get("serial", 0))
            fields = dict(encoded)
            fields["events"] = [decode_event(line, node) for line in fields["events"]]
            for name, read in _READERS.items():
                if fields[name] is not None:
                    fields[name] = read(fields[name])
            return cls(**fields)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise PeerError(f"not a report ({error!r})") from None


def _encode(value: object) -> object:
    """What stands for an object that msgpack cannot write."""
    if isinstance(value, Event | Answer):
        return value.encode()
    if isinstance(value, AnswerSet):  # a setting, such as the seed, may not fit in 64 bits
        return vars(value) | {"settings": json.dumps(value.settings)}
    return vars(value)


def _answer_set(answers: Sequence[Any], settings: str, **rest: Any) -> AnswerSet:
    return AnswerSet(list(map(Answer.decode, answers)), settings=json.loads(settings), **rest)


def _preview(answer: Mapping[str, Any] | None, conductances: Sequence[float]) -> Preview:
    return Preview(Answer.decode(answer) if answer else None, conductances)


_READERS: dict[str, Callable[[Any], object]] = {
    "waiting": Waiting._make,
    "listening": lambda waits: list(map(Waiting._make, waits)),
    "traffic": lambda phases: {phase: Traffic(**own) for phase, own in phases.items()},
    "records": Rows._make,
    "answer_set": lambda fields: _answer_set(**fields),
    "preview": lambda fields: _preview(*fields),
}
"""What gives a field back the type that msgpack has lost."""
