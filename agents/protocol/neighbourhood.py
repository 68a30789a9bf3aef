"""What a method sees: ordered, lossless links to its neighbours, and an alarm clock.

A method is a coroutine that reads from one named neighbour at a time. Its results therefore
cannot depend on the order in which messages arrive, unless it is a user's that asks for `time` or
for any mail. When the epoch ends it is simply dropped.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Coroutine, Generator, Sequence
from itertools import filterfalse
from math import inf
from types import coroutine
from typing import Any

import numpy as np
from numpy import frombuffer

from .events import Event
from .journal import Counts, Journal
from .link import Inbox, Link
from .logical_time import Pace
from .settings import Settings
from .wire import (
    CREDIT,
    END_OF_TURN,
    FIRST_METHOD_KIND,
    FIRST_RAW_KIND,
    HEADER_BYTES,
    MAIL,
    REALS,
    Buffer,
    PeerError,
    Vector,
)

BEHIND_S = 0.05
"""A wake-up fell behind if it was later than this and than one mean gap."""
OUT_OF_TURN = "a message out of turn or of the wrong size"
_NEVER_EMPTY: Inbox = deque([(0, 0.0, b"", 0.0)])


def node_order(name: str) -> tuple[bool, int, str]:
    """The order of ids on which all nodes agree: numbers by value, then the rest as text."""
    number = name.isascii() and name.isdigit()
    return not number, len(name) if number else 0, name


Program = Coroutine[Inbox | None, None, None]
Outgoing = tuple[Sequence[Link], int, float, Any, Counts]
"""A message that has yet to leave: to whom, its kind, tick and body, and where it is counted."""


class Neighbourhood:
    """One epoch's live links. Neighbours are numbered from 0, in the order of their ids.

    Vectors are shared, not copied: never change one that was sent or received.

    The node may go on serving its links while a method computes. So nothing here changes a link:
    messages and events wait in `outgoing` and `events` until the step is over, which is at
    the next `receive`, `flush` or wait for a timer.
    """

    def __init__(
        self,
        name: str,
        epoch: int,
        links: Sequence[Link],
        settings: Settings,
        journal: Journal,
        phase: str,
    ) -> None:
        self.id = name
        self.epoch = epoch
        self.settings = settings
        self.journal = journal
        self.neighbours = [link.id for link in links]
        self.weights: Vector = np.array([link.weight for link in links], dtype=float)
        self.shifts = [link.shift for link in links]
        self.degree = len(links)
        self.now = 0.0
        """When this step began."""
        self.tick_heard = 0.0
        """The tick on the message that was received last."""
        self.alarm = inf
        """The moment that the method is waiting for."""
        self.is_timing = self.listens = False
        """Whether it is in such a wait, and whether any neighbour's mail ends that too."""
        self.sent = self.counted = 0
        """`sent` counts this epoch's messages, and those that no checkpoint of an earlier epoch had
        counted. `counted` is its value at the last checkpoint."""
        self.outgoing: list[Outgoing] = []
        self.events: list[Event] = []
        self.gathering: Sequence[Inbox] = ()
        """While the method waits for a message from every neighbour, their inboxes."""
        self.awaited_call: object = None
        """The call that a user's algorithm waits in. As text, it is that line of their code."""
        self.mail = [link.mail for link in links]
        self.credits = [link.credits for link in links]
        self.receipts = [link.receipts for link in links]
        self.inner: Program | None = None
        """The coroutine that was given to `directly`, while it runs."""
        self._payload_before = journal.checkpointed_payload
        self._links = links
        self._each = [(link,) for link in links]
        self._inboxes = [link.inbox for link in links]  # a new epoch gives the links new ones
        self.enter(phase)

    def enter(self, phase: str) -> None:
        """Start logical time again, and count what follows under this name."""
        self.phase = phase
        self.counts = self.journal.phase(phase)
        self.pace = Pace(self.settings.rate)
        self._tracing = self.settings.trace and phase == self.settings.job

    @property
    def earlier(self) -> int:
        """How many of the neighbours come before this node, in the order of ids."""
        return bisect_left(self.neighbours, node_order(self.id), key=node_order)

    def time(self) -> float:
        """The node's clock. On real sockets it goes on during a step."""
        return self.journal.clock() if self.journal.clock else self.now

    def count_payload(self) -> int:
        """For a checkpoint: what `sent` is for messages, in bytes of the method's own."""
        leaving = sum(
            8 * len(to) * len(body)
            for to, kind, _, body, _ in self.outgoing
            if FIRST_METHOD_KIND <= kind < FIRST_RAW_KIND
        )
        total = self.journal.checkpointed_payload = self.journal.payload() + leaving
        return max(total - self._payload_before, 0)

    def send(self, j: int, kind: int, body: Any, tick: float = 0.0) -> None:
        self.sent += 1
        self.outgoing.append((self._each[j], kind, tick, body, self.counts))

    def broadcast(self, kind: int, body: Any, tick: float = 0.0) -> None:
        self.sent += self.degree
        self.outgoing.append((self._links, kind, tick, body, self.counts))

    @coroutine
    def receive(self, j: int, kind: int, size: int) -> Generator[Inbox, None, Vector]:
        """The next message from neighbour j, which must be of this kind and size."""
        inbox = self._inboxes[j]
        if not inbox or self.outgoing:  # or the neighbours would wait while we compute
            yield inbox
        found, self.tick_heard, data, _ = inbox.popleft()
        if found != kind or len(data) != HEADER_BYTES + 8 * size:
            raise PeerError(OUT_OF_TURN, self.neighbours[j])
        return frombuffer(data, REALS, size, HEADER_BYTES)

    @coroutine
    def receive_bytes(self, j: int, *kinds: int) -> Generator[Inbox, None, Buffer]:
        """The next message from neighbour j, of one of these kinds and any size, with its
        header."""
        inbox = self._inboxes[j]
        if not inbox or self.outgoing:
            yield inbox
        found, self.tick_heard, data, _ = inbox.popleft()
        if found not in kinds:
            raise PeerError(OUT_OF_TURN, self.neighbours[j])
        return data

    @coroutine
    def flush(self) -> Generator[Inbox, None, None]:
        """End the step, so that what was sent leaves before the work that follows."""
        if self.outgoing:
            yield _NEVER_EMPTY

    @coroutine
    def pause(self) -> Generator[Inbox, None, None]:
        """End the step in any case, so that a loop that needs no message can still be ended."""
        yield _NEVER_EMPTY

    @coroutine
    def wait_until(self, moment: float, or_mail: bool = False) -> Generator[None, None, None]:
        """End the step, and take the next at this moment, or perhaps as soon as there is mail."""
        self.alarm, self.listens, self.is_timing = moment, or_mail, True
        yield None
        self.listens = self.is_timing = False

    def end_turn(self, turn: int) -> None:
        """Tell each neighbour that this node's turn of this number is over: on its last MAIL if
        that has not left, or else with an END_OF_TURN."""
        outgoing, told, k = self.outgoing, set(), len(self.outgoing)
        while k:
            to, kind, _, body, counts = outgoing[k := k - 1]
            if kind == MAIL and id(to) not in told:
                told.add(id(to))
                outgoing[k] = to, kind, turn, body, counts
        for to in self._each:
            if id(to) not in told:
                self.sent += 1
                outgoing.append((to, END_OF_TURN, turn, b"", self.counts))

    def give_credit(self, j: int) -> None:
        """Send neighbour j a CREDIT. Like a heartbeat, it is not counted in `sent`."""
        self.outgoing.append((self._each[j], CREDIT, 0.0, b"", self.counts))

    def withhold(self, j: int) -> list[Outgoing]:
        """Take the mail and the ends of turns for neighbour j out of `outgoing`."""
        withheld: list[Outgoing] = []
        others: list[Outgoing] = []
        for message in self.outgoing:
            is_mail = message[0] is self._each[j] and message[1] in (MAIL, END_OF_TURN)
            (withheld if is_mail else others).append(message)
        self.outgoing[:] = others
        return withheld

    @coroutine
    def await_all(self, inboxes: Sequence[Inbox]) -> Generator[Inbox, None, None]:
        """End the step, and take the next when each of these inboxes has a message."""
        self.gathering = inboxes
        yield next(filterfalse(None, inboxes), _NEVER_EMPTY)
        for inbox in inboxes:
            if not inbox:
                yield inbox
        self.gathering = ()

    @coroutine
    def gather(self, kind: int, size: int) -> Generator[Inbox, None, Vector]:
        """The next vector from every neighbour, one a row."""
        inboxes = self._inboxes
        if self.outgoing or not all(inboxes):
            yield from self.await_all(inboxes)
        bodies: list[Buffer] = []
        length = HEADER_BYTES + 8 * size
        for inbox in inboxes:
            found, _, data, _ = inbox.popleft()
            if found != kind or len(data) != length:
                raise PeerError(OUT_OF_TURN, self.neighbours[len(bodies)])
            bodies.append(data[HEADER_BYTES:])
        return np.ndarray((self.degree, size), REALS, b"".join(bodies))

    @coroutine
    def directly(self, inner: Program) -> Generator[Inbox | None, None, None]:
        """Like `await inner`, but its steps skip the callers, which would each take time."""
        try:
            awaited = inner.send(None)
        except StopIteration:
            return
        self.inner = inner
        yield awaited

    async def swap(self, kind: int, vector: Vector) -> Vector:
        """Give every neighbour this vector, and take theirs, one a row."""
        self.broadcast(kind, vector)
        return await self.gather(kind, len(vector))

    @coroutine
    def wake(self, tick: float, peer: int = -1) -> Generator[None, None, None]:
        """Wait until this tick is due, and count the wake-up. `peer` is only for the trace."""
        counts, rate = self.counts, self.pace.rate
        if rate == inf:
            due = self.now
        else:
            due = self.pace.due(tick)
            if due > self.now:
                yield from self.wait_until(due)
            late_s = self.now - due
            counts.late_s += late_s
            counts.max_late_s = max(counts.max_late_s, late_s)
            counts.behind += late_s > BEHIND_S and late_s * rate > 1
        counts.wakeups += 1
        if self._tracing:
            slot = self._links[peer].slot if peer >= 0 else -1
            self.journal.trace_wakeup(self.epoch, tick, due, self.now, slot)

    async def next_round(self) -> None:
        """The wake-up of a synchronous method. Only a rate that the user set slows rounds."""
        self.pace.adaptive = False
        self.pace.horizon += 1
        await self.wake(self.pace.horizon)
