"""What a node tells the operator, in reply to a Request or unasked.

A launcher may meet nodes of any earlier release. `Report.decode` brings their reports up to date,
so that nothing else needs to know what a release lacked.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import msgpack

from .answers import Answer
from .events import Event, decode_event
from .records import Rows
from .wire import PeerError

Ending = Literal["failed", "stalled", "finished", "converged"]
"""How an epoch's work can end. "finished" is for a user's algorithm that returned above --tol."""
Status = Literal["starting", "solving"] | Ending
ENDINGS: tuple[Ending, ...] = ("failed", "stalled", "finished", "converged")
"""Every Ending, the worst first."""


@dataclass(frozen=True)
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

    def encode(self) -> dict[str, float]:
        return dict(vars(self))

    @classmethod
    def decode(cls, encoded: Mapping[str, Any]) -> Traffic:
        given = {name: encoded[name] for name in cls.__dataclass_fields__ if name in encoded}
        return cls(**{"payload": 8 * given.get("reals", 0), **given})  # 0.2 did not count it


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
    """The settings that the node worked with. Release 0.1 tells neither these nor the weights."""


class Preview(NamedTuple):
    """A small version of a node's best answer, and its weights, for the live page."""

    answer: Answer | None
    conductances: Sequence[float | None] | None
    """The links' weights, in the order of the report's `links`; None if the node does not tell."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """A node's state, links and counts at one moment, and whatever else the request asked for."""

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
    can_change_edges: bool = True
    """False for a node of release 0.1, which has no `link`, `unlink` or `slow`."""
    proved: float = 0
    """Each link has worked both ways since the request whose `probe` was this number."""
    silence_s: float = 0.0
    """The longest time since any live neighbour was heard."""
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
    """The preview, if one was asked for. A node of a release before 0.2 sends none."""

    @property
    def has_ended(self) -> bool:
        return self.status in ENDINGS

    def pack(self) -> bytes:
        """The report as msgpack, under names that no release changes."""
        encoded: dict[str, object] = {name: getattr(self, name) for name in _AS_THEY_ARE}
        encoded |= {
            "slow": self.slow_s,
            "proved": self.proved or None,
            "counts": {phase: own.encode() for phase, own in self.traffic.items()},
            "events": [event.encode() for event in self.events],
        }
        optional = {
            "written": self.written,
            "waiting": self.waiting,
            "listening": self.listening or None,
            "records": self.records,
            "piece": self.piece,
            "serial": self.serial or None,
            "passes": self.invitations or None,
        }
        encoded |= {name: value for name, value in optional.items() if value is not None}
        if found := self.answer_set:
            encoded |= {
                "answers": [answer.encode() for answer in found.answers],
                "samples": found.samples,
                "config": json.dumps({"weights": found.weights, **found.settings}),
            }
        if self.preview:
            answer, conductances = self.preview
            encoded["glance"] = (answer.encode() if answer else {}) | {"conductances": conductances}
        return bytes(msgpack.packb(encoded))

    @classmethod
    def decode(cls, encoded: Mapping[str, Any], node: str) -> Report:
        """The report of this node, from what msgpack has read. Raises PeerError for nonsense."""
        try:
            serial, waiting = encoded.get("serial", 0), encoded.get("waiting")
            # Release 0.1 cannot probe, and tells only how long ago it heard its neighbours.
            proved = encoded.get("proved", max(serial - 1e6 * encoded["silence_s"], 0))
            return cls(
                **{name: encoded[name] for name in _AS_THEY_ARE if name in encoded},
                slow_s=encoded.get("slow", 0.0),
                can_change_edges="versions" in encoded,
                proved=proved or 0,
                written=encoded.get("written"),
                waiting=Waiting(*waiting) if waiting else None,
                listening=[Waiting(*each) for each in encoded.get("listening", ())],
                records=Rows.decode(encoded["records"]) if "records" in encoded else None,
                piece=encoded.get("piece"),
                traffic={phase: Traffic.decode(own) for phase, own in encoded["counts"].items()},
                events=[decode_event(line, node) for line in encoded["events"]],
                serial=serial,
                invitations=encoded.get("passes", {}),
                answer_set=_answer_set(encoded) if "answers" in encoded else None,
                preview=_preview(dict(encoded["glance"])) if "glance" in encoded else None,
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise PeerError(f"not a report ({error!r})") from None


_AS_THEY_ARE = (
    *("incarnation", "epoch", "status", "reason", "alone", "started_at", "finished_at", "rate"),
    *("links", "slots", "blocked", "versions", "silence_s"),
    *("rejected", "recorded", "trace_from", "trace"),
)
"""The fields that travel under their own names, with no conversion."""


def _answer_set(encoded: Mapping[str, Any]) -> AnswerSet:
    settings = json.loads(encoded.get("config", "{}"))
    answers = [Answer.decode(answer) for answer in encoded["answers"]]
    weights = settings.pop("weights", {})
    return AnswerSet(answers, encoded["samples"], weights, settings)


def _preview(encoded: dict[str, Any]) -> Preview:
    conductances = encoded.pop("conductances")
    return Preview(Answer.decode(encoded) if encoded else None, conductances)
