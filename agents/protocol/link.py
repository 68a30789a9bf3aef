"""What a node knows about the link to one neighbour."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from math import inf

Inbox = deque[tuple[int, float, bytes]]
"""The kind, the tick and all the bytes of each message that the job has yet to read."""

MAX_INBOX = 64
"""A neighbour gets ahead only by ticking that many times in a row, with probability 2^-64."""


@dataclass(slots=True)
class Link:
    slot: int
    """The number by which the driver knows this neighbour."""
    id: str
    weight: float
    terms: bytes
    """The body of our heartbeats."""
    dispute: str = ""
    """How the neighbour's config differs from ours."""
    reachable: bool = False
    """The driver has a connection to send on."""
    up: bool = False
    """We hear the neighbour, and it says that it hears us."""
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
    inbox: Inbox = field(default_factory=deque)
