"""The messages of a user's algorithm: sending, receiving, ends of turns and back-pressure.

A reader gives a credit for each CREDIT_BYTES that it reads, and a sender waits for one only if it
must. Both follow from the program alone, so timing never decides whether a wait ends.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Generator
from random import Random
from types import coroutine
from typing import Any, TypeVar

import numpy as np

from ...protocol.epochs.neighbourhood import AT_ONCE, Neighbourhood
from ...protocol.links.link import TURNS_PER_RECEIPT
from ...protocol.wire import END_OF_TURN, MAIL, MAX_BODY_BYTES, REALS, VECTOR, PeerError
from .codec import Fields, joined, unpack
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
LOST = object()
"""What is read in place of a message that --loss has taken."""
ONLY_TURN = object()
"""What is read in place of a message, where a turn has ended with none."""
_LOST_LABEL = b"-"


class Mailbox:
    """Sends and receives one epoch's messages, and knows whose turn of `node.wakeups` it is."""

    def __init__(self, net: Neighbourhood, errors: ErrorRecorder, loss: float) -> None:
        self.net, self.errors, self._loss = net, errors, loss
        self._chances: dict[int, Random] = {}
        """By neighbour, the stream that says which lossy messages are lost."""
        self.is_selective = False
        """Whether the algorithm takes mail as it comes, and so may well leave some unread."""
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
        self._swapped_bytes = self._swap_room = 0
        """What swaps have yet to add to every neighbour's mail sent and read; and up to how much
        they can put that off, as it would neither earn a credit nor need one."""

    def call(
        self, steps: Callable[..., Generator[Any, None, T]], *arguments: Any
    ) -> Generator[Any, None, T]:
        """The steps of one `await` in the user's code: back-pressure, and then the call itself."""
        try:
            if (self._batch or self.closed) and self.may_have_to_wait():
                yield from self.wait_for_room(self.net.awaited_call)
            return (yield from steps(*arguments))
        except Dropped:
            raise GeneratorExit from None

    def send(self, j: int, message: Fields, lossy: bool = False) -> None:
        if self.closed:
            return
        if self._swap_room:
            self._count_swaps()
        net, (data, numbers, payload, kind) = self.net, message
        if lossy and self._is_lost(j):  # it has used the link's bandwidth all the same
            filler = bytes(max(len(data) - 1, 0) if net.settings.bandwidth else 0)
            kind, data = MAIL, joined([_LOST_LABEL, filler])
        net.send_bytes(j, kind, data)
        net.counts.reals += numbers
        net.counts.other_bytes += payload - 8 * numbers
        self.unread += 1
        cost = len(data) + MESSAGE_BYTES
        self._batch[j] = self._batch.get(j, 0) + cost
        self._batch_bytes += cost
        if self._batch_bytes > WINDOW_BYTES * net.degree:
            self._check_batch(cost)

    def _is_lost(self, j: int) -> bool:
        if j not in self._chances:
            net = self.net
            key = ["loss", net.settings.seed, net.id, net.neighbours[j], net.epoch]
            self._chances[j] = Random(json.dumps(key))
        return self._chances[j].random() < self._loss

    def _check_batch(self, cost: int) -> None:
        """Fail if too much has been sent since the last `await`. Small messages may still follow
        large ones that have used up the allowance."""
        net = self.net
        allowed = (WINDOW_BYTES + cost * (cost > MAX_BODY_BYTES)) * net.degree
        if min(self._batch_bytes, len(net.outgoing) * cost) > allowed:
            self.errors.fail(
                "it sends without end: messages leave only at an `await`, and at most "
                f"{WINDOW_BYTES >> 20} MiB and one message for each neighbour can wait for one"
            )

    def send_to_all(self, message: Fields) -> bool:
        """Send to every neighbour in one go, as the last thing in a step. False, with nothing sent,
        if that needs more care: for back-pressure, or in a neighbour's turn. Follow it with
        `count_swap` or `count_sent_to_all`."""
        if self.closed or self._batch or self.turn >= 0:
            return False
        if not self._swap_room:
            owed, read = max(self._owed_bytes, default=0), max(self._read_bytes, default=0)
            if owed >= WINDOW_BYTES:
                return False
            self._swap_room = min(WINDOW_BYTES - owed, CREDIT_BYTES - read)
        net, (data, numbers, payload, kind) = self.net, message
        counts, degree = net.counts, net.degree
        net.outgoing.append((net.links, kind, 0.0, data))
        net.sent += degree
        counts.by_kind[kind] += degree
        counts.reals += numbers * degree
        if kind != VECTOR:
            counts.other_bytes += (payload - 8 * numbers) * degree
        return True

    def count_swap(self, size: int) -> None:
        """A message of this size has gone to each neighbour, and one has been taken from each."""
        self._swapped_bytes += size + MESSAGE_BYTES
        if self._swapped_bytes >= self._swap_room:
            self._count_swaps()

    def count_sent_to_all(self, size: int) -> None:
        self.unread += self.net.degree
        self._owed_bytes[:] = [owed + size + MESSAGE_BYTES for owed in self._owed_bytes]
        self._count_swaps()

    def _count_swaps(self) -> None:
        swapped, self._swapped_bytes, self._swap_room = self._swapped_bytes, 0, 0
        for j, credits in enumerate(self.net.credits):
            self._owed_bytes[j] += swapped
            while credits:
                credits.popleft()
                self._owed_bytes[j] -= CREDIT_BYTES
            self._count_read(j, swapped)

    def _count_read(self, j: int, size: int) -> None:
        self._read_bytes[j] += size
        while self._read_bytes[j] >= CREDIT_BYTES:
            self._read_bytes[j] -= CREDIT_BYTES
            self.net.give_credit(j)

    def may_have_to_wait(self) -> bool:
        """Whether `wait_for_room` has anything to do. If all that was sent since the last `await`
        has room, this accounts for it. That is the usual case, and needs no generator."""
        if self.closed or self.own_turns >= (self._receipts_used + 2) * TURNS_PER_RECEIPT:
            return True
        if batch := self._batch:
            owed, unflushed = self._owed_bytes, self._unflushed_bytes + self._batch_bytes
            if unflushed > CREDIT_BYTES:
                return True
            for j in batch:
                if owed[j] > WINDOW_BYTES:
                    return True
            for j, cost in batch.items():
                owed[j] += cost
            batch.clear()
            self._batch_bytes, self._unflushed_bytes = 0, unflushed
        return False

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
                yield (credits,)
                credits.popleft()
                owed[j] -= CREDIT_BYTES
            net.awaited_call = call
            net.outgoing += withheld
        for j, cost in batch.items():
            owed[j] += cost
        if self._unflushed_bytes > CREDIT_BYTES:  # not every `await` ends a step
            self._unflushed_bytes = 0
            yield AT_ONCE
        # Ends of turns need no reader, but must not pile up on their way either.
        if self.own_turns >= (self._receipts_used + 2) * TURNS_PER_RECEIPT:
            self._receipts_used += 1
            for receipts in net.receipts:
                yield (receipts,)
                receipts.popleft()

    def receive(self, j: int) -> Generator[Any, None, Any]:
        """All steps of `node.receive`, with `call` written out."""
        net, last_turn_ended = self.net, self._last_turn_ended
        mail = net.mail[j]
        try:
            if (self._batch or self.closed) and self.may_have_to_wait():
                yield from self.wait_for_room(net.awaited_call)
            if net.outgoing and (mail or self.turn == j):  # or the wait below ends the step
                yield AT_ONCE
            while self.turn != j or last_turn_ended[j] < self.turn_number:
                if not mail:
                    yield (mail,)
                if (x := self.take(j)) is not ONLY_TURN:
                    return None if x is LOST else x
        except Dropped:
            raise GeneratorExit from None

    def take(self, j: int) -> Any:
        """The value in the first of neighbour j's mail; or LOST, or ONLY_TURN."""
        kind, turn, body, _ = self.net.mail[j].popleft()
        if turn:
            self._last_turn_ended[j] = turn
        if kind == END_OF_TURN:
            return ONLY_TURN
        if self._swap_room:
            self._count_swaps()
        self.unread -= 1
        self._count_read(j, len(body) + MESSAGE_BYTES)
        try:
            if kind == VECTOR:
                vector = np.frombuffer(body, REALS)
                return vector.copy() if isinstance(body, bytes) or body.readonly else vector
            return LOST if body[0] == _LOST_LABEL[0] else unpack(body)
        except (ValueError, IndexError):
            raise PeerError("a malformed message", self.net.neighbours[j]) from None

    def end_turn(self) -> None:
        if self.turn == SELF:
            self.own_turns += 1
            self.net.end_turn(self.own_turns)
        self.turn = NOBODY
