"""What one end of a link must remember, where messages can be lost: its health and its counters."""

from __future__ import annotations

from math import inf

from .frames import Frames
from .link import Link, Terms


class WireLink(Link):
    def __init__(self, slot: int, neighbour: str, terms: Terms) -> None:
        super().__init__(slot, neighbour, terms)
        self.reachable = False
        """The driver has a way to send to the neighbour."""
        self.mutual = False
        """We hear the neighbour, and it says that it hears us."""
        self.connection = 0
        """The number of the connection; if there is none, the least that the next can have."""
        self.stated = (0, 0)
        """The neighbour's incarnation that last stated the link's parameters, and the version of
        the terms in them."""
        self.heartbeat_body = self.their_heartbeat_body = b""
        """The link's parameters, as each end's heartbeats state them."""
        self.sent = self.received = 0
        self.acknowledged = 0
        """The last of our messages that the neighbour has said it received."""
        self.sent_at = self.heard_at = -inf
        self.heartbeat_run = (0, 0)
        """Our latest unbroken run of heartbeats: the sequence number before it, and its last."""
        self.frames: Frames | None = None
        """Its large messages, once the connection has had one."""
