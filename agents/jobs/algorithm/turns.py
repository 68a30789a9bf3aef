"""The Poisson clocks of `node.wakeups` and `node.meetings`, by which neighbours take turns.

Neighbours tell each other their rates, and then draw the same ticks from the seed.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from heapq import heapify, heapreplace
from typing import Any, NoReturn

from ...protocol.epochs.logical_time import poisson_ticks
from ...protocol.links.link import node_order
from ...protocol.wire import Vector
from .collectives import Collective
from .mailbox import NOBODY, SELF, Mailbox
from .runner import Dropped


class Turns:
    """The iterator that `node.wakeups` and `node.meetings` return. Without `own_rate`, its ticks
    are meetings on edges."""

    def __init__(
        self, mailbox: Mailbox, span: float, rates: Vector, own_rate: float | None
    ) -> None:
        caller = sys._getframe(2)
        self._mailbox, self._span, self._rates, self._own_rate = mailbox, span, rates, own_rate
        self._name = "meetings" if own_rate is None else "wakeups"
        self._file, self.line = caller.f_code.co_filename, caller.f_lineno
        self._queue: list[tuple[float, Any, int, Iterator[float]]] | None = None
        self._turn_numbers: list[float] = []
        """For each neighbour, the number of its latest turn. Ticks could not tell turns apart:
        added to a long enough span, they all round alike."""
        self._horizon = 0.0
        """The pace's logical time at the span's start."""
        self._over = False

    def __aiter__(self) -> Turns:
        return self

    async def __anext__(self) -> str:
        mailbox, net = self._mailbox, self._mailbox.net
        try:
            queue = self._queue if self._queue is not None else await self._start()
            mailbox.end_turn()
            if mailbox.may_have_to_wait():
                await mailbox.wait_for_room(self)
            if not queue or queue[0][0] >= self._span:
                reached = self._horizon + (self._span if queue else 0.0)
                net.pace.horizon = max(net.pace.horizon, reached)
                self._finish()
                raise StopAsyncIteration
            tick, order, j, clock = queue[0]
            heapreplace(queue, (next(clock), order, j, clock))
            if j == SELF or (self._own_rate is None and order[0][2] == net.id):
                if net.outgoing or not net.degree:
                    await net.pause()
                await net.wake(self._horizon + tick, j)
        except Dropped:
            raise GeneratorExit from None
        # The pace keeps to the loop, so that after a `break` no timer waits for the span's rest.
        if (reached := self._horizon + tick) > net.pace.horizon:
            net.pace.horizon = reached
        if self._own_rate is not None:
            mailbox.turn = j
            if j != SELF:
                mailbox.turn_number = self._turn_numbers[j] = self._turn_numbers[j] + 1
        return net.id if j == SELF else net.neighbours[j]

    async def _start(self) -> list[tuple[float, Any, int, Iterator[float]]]:
        mailbox, net = self._mailbox, self._mailbox.net
        await mailbox.wait_for_room(self)
        if mailbox.errors.reason or mailbox.turn != NOBODY:
            mailbox.errors.fail(f"node.{self._name} cannot begin inside a turn of node.wakeups")
        self._queue, net.awaited_call = [], self
        call = Collective(net, mailbox.errors, f"node.{self._name}({self._span!r})")
        theirs, self._turn_numbers = await call.swap(self._rates, mailbox.own_turns)
        mailbox.spans, net.awaited_call = mailbox.spans + 1, None  # or `break` would not end this
        if self._own_rate is None:
            rates = ((self._rates + theirs) / 2).tolist()
            keys = [sorted((net.id, other), key=node_order) for other in net.neighbours]
        else:
            rates = [*theirs.tolist(), self._own_rate]
            keys = [[name] for name in (*net.neighbours, net.id)]
        for j, (rate, names) in enumerate(zip(rates, keys, strict=True)):
            if rate > 0:
                clock = poisson_ticks(rate, net.settings.seed, *names, net.epoch, mailbox.spans)
                order = tuple(map(node_order, names))
                self._queue.append((next(clock), order, j if j < net.degree else SELF, clock))
        heapify(self._queue)
        net.pace.resume(net.now)
        self._horizon = net.pace.horizon
        mailbox.time = min(mailbox.time + self._span, sys.float_info.max)
        return self._queue

    def _finish(self) -> None:
        if not self._over:
            self._over, self._queue = True, []
            mailbox, net = self._mailbox, self._mailbox.net
            mailbox.end_turn()
            mailbox.behind_s += net.pace.behind_s(net.now)

    def __iter__(self) -> NoReturn:
        self._mailbox.errors.fail(f"node.{self._name} needs `async for`, not `for`")

    def __str__(self) -> str:
        return self._mailbox.errors.program.place(self._file, self.line)

    def __del__(self) -> None:
        """After a `break` out of `async for`, end this node's turn, for which the neighbours may be
        waiting. If there was no `async for`, record that mistake."""
        if self._queue is None:
            text = f"node.{self._name}(...) does nothing without `async for`"
            self._mailbox.errors.record(self._file, self.line, text)
        else:
            self._finish()
