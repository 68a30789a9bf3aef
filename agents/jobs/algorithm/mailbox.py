"""The messages of a user's algorithm: `node.send`, `node.receive`, ends of turns, back-pressure.

A reader gives a credit for each CREDIT_BYTES that it reads, and a sender uses credits only when it
needs them. Both follow from the program alone, so timing never decides whether a wait ends.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from types import coroutine
from typing import Any, TypeVar

from ...protocol.link import TURNS_PER_RECEIPT
from ...protocol.neighbourhood import Neighbourhood
from ...protocol.wire import HEADER_BYTES, MAIL, PeerError
from .codec import unpack
from .runner import Dropped
from .user_errors import ErrorRecorder

T = TypeVar("T")

NOBODY, SELF = -2, -1
WINDOW_BYTES = 1 << 28
"""A neighbour may leave this much of a node's mail unread, and the node will not wait for it."""
CREDIT_BYTES = 1 << 22
"""The mail that one credit stands for."""
MESSAGE_BYTES = 200
"""About how many bytes it takes to hold a message, beside its own size."""


class Mailbox:
    """Sends and receives one epoch's messages, and knows whose turn of `node.wakeups` it is."""

    def __init__(self, net: Neighbourhood, errors: ErrorRecorder) -> None:
        self.net, self.errors = net, errors
        self.closed = False
        """Whether the epoch's `main` is over. Its `finally` blocks can then reach nobody."""
        self.spans = 0
        """How many calls of `wakeups` or `meetings` have begun in this epoch."""
        self.unread = 0
        """The messages sent, less those received. Summed over the members, that is the mail that
        nobody has read."""
        self.time = 0.0
        """The logical time at the end of the latest span. It runs on from one span to the next."""
        self.behind_s = 0.0
        """How late the spans since the last checkpoint have ended."""
        self.turn, self.turn_number = NOBODY, 0.0
        """Whose turn it is; and if a neighbour's, which of that neighbour's turns in this epoch."""
        self.own_turns = 0
        """How many turns of its own this node has ended in this epoch."""
        self._last_turn_ended = [0.0] * net.degree
        """For each neighbour, the number of the last turn that it is known to have ended."""
        self._receipts_used = 0
        self._owed_bytes = [0] * net.degree
        """For each neighbour, the mail sent before the last `await`, less the credits used."""
        self._read_bytes = [0] * net.degree
        """For each neighbour, the mail read since it was last given a credit."""
        self._batch: dict[int, int] = {}
        """By neighbour, the bytes sent since the last `await`."""
        self._batch_bytes = self._unflushed_bytes = 0

    def call(
        self, steps: Callable[..., Generator[Any, None, T]], *arguments: Any
    ) -> Generator[Any, None, T]:
        """The steps of one `await` in the user's code: back-pressure, and then the call itself."""
        try:
            if self._batch or self.closed:
                yield from self.wait_for_room(self.net.awaited_call)
            return (yield from steps(*arguments))
        except Dropped:
            raise GeneratorExit from None

    def send(self, j: int, data: bytes, size: int) -> None:
        if self.closed:
            return
        net, cost = self.net, len(data) + MESSAGE_BYTES
        net.send(j, MAIL, data)
        net.counts.reals += size
        self.unread += 1
        self._batch[j] = self._batch.get(j, 0) + cost
        self._batch_bytes += cost
        # Small messages may still follow large ones that have used up the allowance.
        if min(self._batch_bytes, len(net.outgoing) * cost) > WINDOW_BYTES * net.degree:
            self.errors.fail(
                "it sends without end: messages leave only at an `await`, and at most "
                f"{WINDOW_BYTES >> 20} MiB for each neighbour can wait for one"
            )

    @coroutine
    def wait_for_room(self, place: object) -> Generator[Any, None, None]:
        """Back-pressure: hold what was sent since the last `await` until its reader has no more
        than a window of earlier mail unread. `place`, as text, is the user's line that waits."""
        net, owed = self.net, self._owed_bytes
        if self.closed:
            yield from net.pause()  # at which a `main` that is being closed is interrupted again
            raise RuntimeError(
                "this `node` is of an earlier epoch: use the one that main was given"
            )
        batch, self._batch = self._batch, {}
        self._unflushed_bytes += self._batch_bytes
        self._batch_bytes = 0
        most = WINDOW_BYTES + CREDIT_BYTES  # the reader has not yet told of its last few reads
        for j, withheld in [(j, net.withhold(j)) for j in batch if owed[j] > most]:
            call, credits = net.awaited_call, net.credits[j]
            net.awaited_call = (
                f"{place}, to send more, as {net.neighbours[j]!r} has not received the last "
                f"{WINDOW_BYTES >> 20} MiB"
            )
            while owed[j] > most:
                yield credits
                credits.popleft()
                owed[j] -= CREDIT_BYTES
            net.awaited_call = call
            net.outgoing += withheld
        for j, cost in batch.items():
            owed[j] += cost
        if self._unflushed_bytes > CREDIT_BYTES:  # not every `await` ends a step
            self._unflushed_bytes = 0
            yield from net.flush()
        # Ends of turns need no reader, but must not pile up on their way either.
        if self.own_turns >= (self._receipts_used + 2) * TURNS_PER_RECEIPT:
            self._receipts_used += 1
            for receipts in net.receipts:
                yield receipts
                receipts.popleft()

    def receive(self, j: int) -> Generator[Any, None, Any]:
        net, last_turn_ended = self.net, self._last_turn_ended
        mail = net.mail[j]
        if net.outgoing:
            yield from net.flush()
        while self.turn != j or last_turn_ended[j] < self.turn_number:
            if not mail:
                yield mail
            kind, turn, data = mail.popleft()
            if turn:
                last_turn_ended[j] = turn
            if kind == MAIL:
                self.unread -= 1
                self._read_bytes[j] += len(data) - HEADER_BYTES + MESSAGE_BYTES
                if self._read_bytes[j] >= CREDIT_BYTES:  # which is more than any one message
                    self._read_bytes[j] -= CREDIT_BYTES
                    net.give_credit(j)
                try:
                    return unpack(data, HEADER_BYTES)
                except ValueError:
                    raise PeerError("a malformed message", net.neighbours[j]) from None
        return None

    def end_turn(self) -> None:
        if self.turn == SELF:
            self.own_turns += 1
            self.net.end_turn(self.own_turns)
        self.turn = NOBODY
