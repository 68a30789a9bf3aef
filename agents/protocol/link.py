"""What a node knows about the link to one neighbour."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf

Inbox = deque[tuple[int, float, bytes]]
"""The kind, the tick and all the bytes of each message that the job has yet to read."""

MAX_INBOX = 64
"""A neighbour gets ahead only by ticking that many times in a row, with probability 2^-64."""
MAX_MAIL_BYTES = 1 << 28
"""On one link, of what a user's algorithm has sent and not yet received."""
MAIL_BYTES = 200
"""About what holding a message takes, beside its own size."""
MAX_WEIGHT = 1e100


@dataclass(slots=True)
class Link:
    slot: int
    """The number by which the driver knows this neighbour."""
    id: str
    weight: float
    """0 while there is no edge. The two ends then keep in touch, but do not work together."""
    version: int = 0
    """Of the weight: 0 as the config has it, and higher with each `link` or `unlink`."""
    used_version: int = 0
    """The last on which both ends agreed."""
    stated: tuple[int, int] = (0, 0)
    """The neighbour's life that last stated its terms, and the version in them."""
    heartbeat_body: bytes = b""
    """The body of our heartbeats."""
    their_heartbeat_body: bytes = b""
    mismatch: str = ""
    """How the neighbour's config differs from ours."""
    reachable: bool = False
    """The driver has a connection to send on."""
    mutual: bool = False
    """We hear the neighbour, and it says that it hears us."""
    up: bool = False
    """It is mutual, and the two have agreed on a weight above 0."""
    incarnation: int = 0
    """The neighbour's life that we hear; 0 while we hear none."""
    epoch: int = 0
    """The epoch of its latest message."""
    sent: int = 0
    received: int = 0
    acknowledged: int = 0
    """The last of our messages that the neighbour has said it received."""
    sent_at: float = -inf
    heard_at: float = -inf
    heartbeat_run: tuple[int, int] = (0, 0)
    """Of our latest run of heartbeats: the number before its first, and its last."""
    inbox: Inbox = field(default_factory=deque)
    mail: Inbox = field(default_factory=deque)

    @property
    def written(self) -> int:
        """The number of our last message that was no heartbeat."""
        return self.heartbeat_run[0] if self.heartbeat_run[1] == self.sent else self.sent

    @property
    def agreed(self) -> bool:
        return self.stated == (self.incarnation, self.version)
