"""The messages of a user's algorithm: `node.send`, `node.receive`, and the ends of turns."""

from __future__ import annotations

from collections.abc import Generator
from math import inf
from typing import Any

from ...protocol.link import MAIL_BYTES, MAX_MAIL_BYTES
from ...protocol.neighbourhood import Neighbourhood
from ...protocol.wire import END_OF_TURN, HEADER_BYTES, MAIL, PeerError
from .codec import unpack
from .user_errors import ErrorRecorder

NOBODY, SELF = -2, -1


class Mailbox:
    """Sends and receives one epoch's messages, and knows whose turn of `node.wakeups` it is."""

    def __init__(self, net: Neighbourhood, errors: ErrorRecorder) -> None:
        self.net, self.errors = net, errors
        self.spans = 0
        """How many calls of `wakeups` or `meetings` have begun in this epoch."""
        self.unread = 0
        """The messages sent, less those received. Summed over the members, that is the mail that
        nobody has read."""
        self.time = 0.0
        """The logical time at the end of the latest span. It runs on from one span to the next."""
        self.behind_s = 0.0
        """How late the spans since the last checkpoint have ended."""
        self.turn, self.turn_tick = NOBODY, 0.0
        self.last_turn_ended = [-inf] * net.degree
        """For each neighbour, the tick of the last of its turns that it is known to have ended."""

    def send(self, j: int, data: bytes, size: int) -> None:
        net = self.net
        net.send(j, MAIL, data)
        net.counts.reals += size
        self.unread += 1
        if len(net.outgoing) * (len(data) + MAIL_BYTES) > MAX_MAIL_BYTES * max(net.degree, 1):
            self.errors.fail("it sends without end: messages leave only at an `await`")

    def receive(self, j: int) -> Generator[Any, None, Any]:
        net, last_turn_ended = self.net, self.last_turn_ended
        mail = net.mail[j]
        if net.outgoing:
            yield from net.flush()
        while self.turn != j or last_turn_ended[j] < self.turn_tick:
            if not mail:
                yield mail
            kind, tick, data = mail.popleft()
            if tick:
                last_turn_ended[j] = tick
            if kind == MAIL:
                self.unread -= 1
                try:
                    return unpack(data, HEADER_BYTES)
                except ValueError:
                    raise PeerError("a malformed message", net.neighbours[j]) from None
        return None

    def end_turn(self) -> None:
        if self.turn == SELF:
            self.net.end_turn(self.turn_tick)
        elif self.turn >= 0:  # so that those which nobody waits for do not pile up
            mail = self.net.mail[self.turn]
            while mail and mail[0][0] == END_OF_TURN:
                self.last_turn_ended[self.turn] = mail.popleft()[1]
        self.turn = NOBODY
