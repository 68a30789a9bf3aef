"""One node's end of the link to a neighbour, as the layers above the links see it."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..wire import Buffer

Message = tuple[int, float, Buffer, float]
"""A message's kind, tick, body and time of arrival. Other receivers may share the body, unless it
is writable."""
Inbox = deque[Message]
Outgoing = tuple[Sequence["Link"], int, float, Buffer]
"""A message that has yet to leave: to whom, and its kind, tick and body."""

NOWHERE: Inbox = deque(maxlen=0)
"""The inbox that keeps nothing."""
TURNS_PER_RECEIPT = 1 << 16
"""A node confirms the arrival of one in so many of a neighbour's ends of turns."""
MAX_WEIGHT = 1e100
MAX_SHIFT = 1e20


def node_order(name: str) -> tuple[bool, int, str]:
    """The order of ids on which all nodes agree: numbers by value, then the rest as text."""
    number = name.isascii() and name.isdigit()
    return not number, len(name) if number else 0, name


def is_sound(weight: float, shift: float) -> bool:
    """Whether a link can have these."""
    return 0 <= weight <= MAX_WEIGHT and abs(shift) <= MAX_SHIFT


class Terms(NamedTuple):
    """An edge, as one of its ends has it."""

    version: int = 0
    """0 as the config has it, and higher with each `link` or `unlink`. The higher one wins."""
    weight: float = 0.0
    """0 while there is no edge. The two ends then keep in touch, but have no connection."""
    shift: float = 0.0
    """By how much this end's potential exceeds the other's when no current flows, as across a
    phase shifter."""


class Inboxes(NamedTuple):
    """Where the messages of one connection wait to be read."""

    ordered: Inbox = NOWHERE
    """Messages that the job reads in a fixed order."""
    mail: Inbox = NOWHERE
    """Messages of a user's `node.send`, and ends of turns."""
    credits: Inbox = NOWHERE
    """Each is for a fixed amount of our mail that the neighbour's job has read."""
    receipts: Inbox = NOWHERE
    """Receipts for our ends of turns. They come whatever the neighbour's job is doing."""

    @classmethod
    def empty(cls, with_mail: bool) -> Inboxes:
        return cls(deque(), deque(), deque(), deque()) if with_mail else cls(deque())


NO_INBOXES = Inboxes()


class Link:
    """One end of a link. Each kind of Links adds what it needs to keep the link going."""

    __slots__ = ("id", "incarnation", "latest", "mismatch", "slot", "terms", "up", *Inboxes._fields)

    def __init__(self, slot: int, neighbour: str, terms: Terms) -> None:
        self.slot = slot
        """The number by which the driver knows this neighbour."""
        self.id = neighbour
        self.up = False
        """Whether there is a connection."""
        self.terms = terms
        """Those of the connection, on which both ends have agreed."""
        self.latest = terms
        """The newest terms that this end knows. The other may have yet to hear of them."""
        self.incarnation = 0
        """The neighbour's incarnation that we hear; 0 while we hear none."""
        self.mismatch = ""
        """How the neighbour's config differs from ours."""
        self.deliver_to(NO_INBOXES)

    def deliver_to(self, inboxes: Inboxes) -> None:
        """Put the messages that arrive from now on in these, until the connection ends."""
        self.ordered, self.mail, self.credits, self.receipts = inboxes
