"""What a node knows about the link to one neighbour."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf

from .frames import Frames
from .wire import Buffer

Inbox = deque[tuple[int, float, Buffer, float]]
"""The kind, the tick, all the bytes and the time of arrival of each message that the job has yet to
read."""

MAX_INBOX = 64
"""The most unread messages from one neighbour. It gets so far ahead only by ticking that many times
in a row, with probability 2^-64."""
TURNS_PER_RECEIPT = 1 << 16
"""A node confirms the arrival of one in so many of a neighbour's ends of turns."""
MAX_WEIGHT = 1e100
MAX_SHIFT = 1e20


def is_sound(weight: float, shift: float) -> bool:
    """Whether a link can have these."""
    return 0 <= weight <= MAX_WEIGHT and abs(shift) <= MAX_SHIFT


@dataclass(slots=True)
class Link:
    """One node's end of a link: its weight, its health, its counters and its unread messages."""

    slot: int
    """The number by which the driver knows this neighbour."""
    id: str
    weight: float
    """The edge's weight, or 0 while there is no edge. The two ends then keep in touch, but do not
    work together."""
    shift: float = 0.0
    """By how much this end's potential exceeds the other's when no current flows, as across a
    phase shifter."""
    version: int = 0
    """The version of the weight and the shift: 0 as the config has them, and higher with each
    `link` or `unlink`."""
    used_version: int = 0
    """The last version of the weight on which both ends agreed."""
    stated: tuple[int, int] = (0, 0)
    """The neighbour's incarnation that last stated the link's parameters, and the weight's version
    in them."""
    heartbeat_body: bytes = b""
    """The link's parameters, as our heartbeats state them."""
    their_heartbeat_body: bytes = b""
    mismatch: str = ""
    """How the neighbour's config differs from ours."""
    reachable: bool = False
    """The driver has a connection to send on."""
    mutual: bool = False
    """We hear the neighbour, and it says that it hears us."""
    up: bool = False
    """The link is mutual, and its ends have agreed on a weight above 0."""
    incarnation: int = 0
    """The neighbour's incarnation that we hear; 0 while we hear none."""
    epoch: int = 0
    """The epoch of the neighbour's latest message."""
    sent: int = 0
    received: int = 0
    acknowledged: int = 0
    """The last of our messages that the neighbour has said it received."""
    sent_at: float = -inf
    heard_at: float = -inf
    heartbeat_run: tuple[int, int] = (0, 0)
    """Our latest unbroken run of heartbeats: the sequence number before it, and its last."""
    inbox: Inbox = field(default_factory=deque)
    """Unread messages that the job reads in a fixed order."""
    mail: Inbox = field(default_factory=deque)
    """Unread messages of a user's `node.send`, and ends of turns."""
    credits: Inbox = field(default_factory=deque)
    """Unused credits, each for a fixed amount of our mail that the neighbour's job has read."""
    receipts: Inbox = field(default_factory=deque)
    """Unused receipts for our ends of turns. They come whatever the neighbour's job is doing."""
    frames: Frames | None = None
    """Its large messages, once the epoch has had one."""

    def empty_inboxes(self) -> None:
        """Give the link new inboxes. A step of the last epoch may still be reading the old ones."""
        self.inbox, self.mail, self.credits, self.receipts = deque(), deque(), deque(), deque()
        self.frames = None

    @property
    def written(self) -> int:
        """The sequence number of our last message that was no heartbeat."""
        return self.heartbeat_run[0] if self.heartbeat_run[1] == self.sent else self.sent

    @property
    def agreed(self) -> bool:
        """Whether the neighbour, in its present incarnation, has stated our version of the
        weight."""
        return self.stated == (self.incarnation, self.version)
