"""What a method sees: ordered, lossless links to its neighbours, and an alarm clock.

A method is a coroutine that reads from one named neighbour at a time. Its results therefore
cannot depend on the order in which messages arrive, unless it is a user's that asks for `time` or
for any mail. When the epoch ends it is simply dropped.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Coroutine, Generator, Mapping, Sequence
from math import inf
from types import coroutine

import numpy as np
from numpy import frombuffer

from ..events import Event
from ..links.interface import Owner
from ..links.link import NOWHERE, Inbox, Inboxes, Link, Outgoing, node_order
from ..wire import (
    CREDIT,
    END_OF_TURN,
    FIRST_METHOD_KIND,
    MAIL_KINDS,
    REALS,
    Buffer,
    PeerError,
    Vector,
    pack_vector,
)
from .logical_time import Pace

BEHIND_S = 0.05
"""A wake-up fell behind if it was later than this and than one mean gap."""
OUT_OF_TURN = "a message out of turn or of the wrong size"

Wait = tuple[object, ...]
"""What a step ends with: inboxes, each of which must have a message before the next step."""
AT_ONCE: Wait = ()
NEVER: Wait = (NOWHERE,)
Program = Coroutine[Wait, None, None] | Generator[Wait, None, None]


class _AnyOf:
    """In a Wait, it stands for whichever of these inboxes first has a message."""

    def __init__(self, inboxes: Sequence[Inbox]) -> None:
        self._inboxes = inboxes

    def __bool__(self) -> bool:
        return any(self._inboxes)


class Neighbourhood:
    """One epoch's live links. Neighbours are numbered from 0, in the order of their ids.

    A vector that was received is read-only.

    The node may go on serving its links while a method computes. So nothing here changes a link:
    messages and events wait in `outgoing` and `events` until the step is over, which is at
    the next `receive`, `flush` or wait for a timer.
    """

    def __init__(
        self, owner: Owner, epoch: int, inboxes: Mapping[Link, Inboxes], phase: str
    ) -> None:
        self.id, self.settings, self.journal = owner.id, owner.settings, owner.journal
        self.epoch = epoch
        self.links = links = tuple(inboxes)
        self.neighbours = [link.id for link in links]
        self.weights: Vector = np.array([link.terms.weight for link in links], dtype=float)
        self.shifts = [link.terms.shift for link in links]
        self.degree = len(links)
        self.now = 0.0
        """When this step began."""
        self.tick_heard = 0.0
        """The tick on the message that was received last."""
        self.alarm = inf
        """The moment that the method is waiting for."""
        self.sent = self.counted = 0
        """`sent` counts this epoch's messages, and those that no checkpoint of an earlier epoch had
        counted. `counted` is its value at the last checkpoint."""
        self.outgoing: list[Outgoing] = []
        self.events: list[Event] = []
        self.awaited_call: object = None
        """The call that a user's algorithm waits in. As text, it is that line of their code."""
        self._ordered = tuple(own.ordered for own in inboxes.values())
        self.mail = tuple(own.mail for own in inboxes.values())
        self.credits = tuple(own.credits for own in inboxes.values())
        self.receipts = tuple(own.receipts for own in inboxes.values())
        self.any_mail: Wait = (_AnyOf(self.mail),)
        self.running: list[Program] = []
        """The epoch's coroutine, and those that `directly` runs within it. A step resumes the
        last."""
        self._payload_before = self.journal.checkpointed_payload
        self._each = [(link,) for link in links]
        self.enter(phase)

    def enter(self, phase: str) -> None:
        """Start logical time again, and count what follows under this name."""
        self.phase = phase
        self.counts = self.journal.current = self.journal.counts[phase]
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
        total = self.journal.checkpointed_payload = self.journal.payload()
        return max(total - self._payload_before, 0)

    def awaited_link(self, wait: Wait) -> Link | None:
        """The link whose other end's job must act before this wait can end."""
        empty = next((inbox for inbox in wait if not inbox), NOWHERE)
        for link, *own in zip(self.links, self._ordered, self.mail, self.credits, strict=True):
            if empty is not NOWHERE and any(empty is inbox for inbox in own):
                return link
        return None

    def send(self, j: int, kind: int, vector: Vector, tick: float = 0.0) -> None:
        self.sent += 1
        self.outgoing.append((self._each[j], kind, tick, pack_vector(vector, tick)))
        self.counts.by_kind[kind] += 1
        if kind >= FIRST_METHOD_KIND:
            self.counts.reals += len(vector)

    def broadcast(self, kind: int, vector: Vector, tick: float = 0.0) -> None:
        self.sent += self.degree
        self.outgoing.append((self.links, kind, tick, pack_vector(vector, tick)))
        self.counts.by_kind[kind] += self.degree
        if kind >= FIRST_METHOD_KIND:
            self.counts.reals += self.degree * len(vector)

    def send_bytes(self, j: int, kind: int, body: Buffer, tick: float = 0.0) -> None:
        """Send a body that its reader checks, and that nothing can change."""
        self.sent += 1
        self.outgoing.append((self._each[j], kind, tick, body))
        self.counts.by_kind[kind] += 1

    @coroutine
    def receive(self, j: int, kind: int, size: int) -> Generator[Wait, None, Vector]:
        """The next message from neighbour j, which must be of this kind and size."""
        inbox = self._ordered[j]
        if not inbox or self.outgoing:  # or the neighbours would wait while we compute
            yield (inbox,)
        found, self.tick_heard, body, _ = inbox.popleft()
        if found != kind or len(body) != 8 * size:
            raise PeerError(OUT_OF_TURN, self.neighbours[j])
        return frombuffer(body, REALS)

    @coroutine
    def receive_bytes(self, j: int, *kinds: int) -> Generator[Wait, None, Buffer]:
        """The next message from neighbour j, of one of these kinds and any size."""
        inbox = self._ordered[j]
        if not inbox or self.outgoing:
            yield (inbox,)
        found, self.tick_heard, body, _ = inbox.popleft()
        if found not in kinds:
            raise PeerError(OUT_OF_TURN, self.neighbours[j])
        return body

    @coroutine
    def flush(self) -> Generator[Wait, None, None]:
        """End the step, so that what was sent leaves before the work that follows. That gains
        nothing where time stands still in a step."""
        if self.outgoing and self.journal.clock:
            yield AT_ONCE

    @coroutine
    def pause(self) -> Generator[Wait, None, None]:
        """End the step in any case, so that a loop that needs no message can still be ended."""
        yield AT_ONCE

    @coroutine
    def wait_until(self, moment: float, or_mail: bool = False) -> Generator[Wait, None, None]:
        """End the step, and take the next at this moment, or perhaps as soon as there is mail."""
        self.alarm = moment
        yield self.any_mail if or_mail else NEVER

    def end_turn(self, turn: int) -> None:
        """Tell each neighbour that this node's turn of this number is over: on its last mail if
        that has not left, or else with an END_OF_TURN."""
        outgoing, told, k = self.outgoing, set(), len(self.outgoing)
        while k:
            to, kind, _, body = outgoing[k := k - 1]
            if kind in MAIL_KINDS and to not in told:
                told.add(to)
                outgoing[k] = to, kind, turn, body
        for j, to in enumerate(self._each):
            if to not in told:
                self.send_bytes(j, END_OF_TURN, b"", turn)

    def give_credit(self, j: int) -> None:
        """Send neighbour j a CREDIT. Like a heartbeat, it is not counted in `sent`."""
        self.outgoing.append((self._each[j], CREDIT, 0.0, b""))
        self.counts.by_kind[CREDIT] += 1

    def withhold(self, j: int) -> list[Outgoing]:
        """Take the mail and the ends of turns for neighbour j out of `outgoing`."""
        withheld: list[Outgoing] = []
        others: list[Outgoing] = []
        for message in self.outgoing:
            is_mail = message[0] is self._each[j] and message[1] in (*MAIL_KINDS, END_OF_TURN)
            (withheld if is_mail else others).append(message)
        self.outgoing[:] = others
        return withheld

    @coroutine
    def gather(self, kind: int, size: int) -> Generator[Wait, None, Vector]:
        """The next vector from every neighbour, one a row."""
        inboxes = self._ordered
        if self.outgoing or not all(inboxes):
            yield inboxes
        bodies: list[Buffer] = []
        for inbox in inboxes:
            found, _, body, _ = inbox.popleft()
            if found != kind or len(body) != 8 * size:
                raise PeerError(OUT_OF_TURN, self.neighbours[len(bodies)])
            bodies.append(body)
        return np.ndarray((self.degree, size), REALS, b"".join(bodies))

    @coroutine
    def directly(self, inner: Program) -> Generator[Wait, None, None]:
        """Like `await inner`, but its steps skip the callers, which would each take time. So do its
        exceptions."""
        self.running.append(inner)
        try:
            awaited = inner.send(None)
        except StopIteration:
            del self.running[-1]
            return
        yield awaited

    async def swap(self, kind: int, vector: Vector) -> Vector:
        """Give every neighbour this vector, and take theirs, one a row."""
        self.broadcast(kind, vector)
        return await self.gather(kind, len(vector))

    @coroutine
    def wake(self, tick: float, peer: int = -1) -> Generator[Wait, None, None]:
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
            slot = self.links[peer].slot if peer >= 0 else -1
            self.journal.trace_wakeup(self.epoch, tick, due, self.now, slot)

    async def next_round(self) -> None:
        """The wake-up of a synchronous method. Only a rate that the user set slows rounds."""
        self.pace.adaptive = False
        self.pace.horizon += 1
        await self.wake(self.pace.horizon)
