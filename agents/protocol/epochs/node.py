"""Epochs, on top of the links: the job starts over at every node whenever any link changes.

A node that begins an epoch marks each link with its number, and a neighbour that sees a higher
number joins. What arrives on a link counts only between the mark of the node's own epoch and the
next. Epoch 1 needs no mark, since no connection that began later can be part of it.

There is no I/O and no clock here. A driver calls `wake` at `deadline`. While the node `is_ready`,
the driver takes its work, runs one `step` of it, and hands that back to `stepped`. It may feed the
links during a step, and must if the step is long.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import Any

from ..events import EpochBegan, Finished, LinkUp
from ..links.interface import Change, Links
from ..links.link import NO_INBOXES, Inboxes, Link, node_order
from ..reports import Ending
from ..wire import PeerError, Unsendable
from .discovery import Discovery
from .job import Job, Outcome, StartOver
from .neighbourhood import AT_ONCE, NEVER, Neighbourhood, Wait
from .task import EpochTask

MOST_OVERFLOWS = 3
"""A node fails after this many epochs in a row whose numbers could not be sent. One such epoch may
be due to a neighbour's nonsense."""
MAX_EPOCH = 2**52


class EpochNode:
    """A node that runs its job once in each epoch."""

    def __init__(self, links: Links[Any], job: Job, grace_s: float) -> None:
        """It waits for `grace_s` at most for its links, before it begins without some."""
        self.links, self.job = links, job
        self.id, self.incarnation, self.settings, _, self.journal = links.owner
        self.epoch = 0
        """The epoch's number: 0 while waiting for the neighbours at start-up; 1 in a run without
        faults."""
        self.outcome = Outcome(status="starting")
        self.started_at: float | None = None
        self.finished_at: float | None = None
        self.awaited: Wait = NEVER
        self.alarm = self.journal.born_at + (grace_s if links.all else 0.0)
        """When the wait is over in any case."""
        self._discovery = Discovery(self.incarnation)
        self._overflows = 0
        self._prepare({})
        links.user = self

    # For the driver

    @property
    def deadline(self) -> float:
        return min(self.alarm, self.links.deadline)

    @property
    def is_ready(self) -> bool:
        return all(self.awaited)

    def wake(self, now: float) -> None:
        """Call once `deadline` has come, after handing over the messages that are waiting."""
        if now >= self.links.deadline:
            self.links.wake(now)
        if now >= self.alarm and not self.epoch:
            self._begin_epoch(1, now)
        elif now >= self.alarm:
            self.awaited, self.alarm = AT_ONCE, inf

    def take_work(self) -> EpochTask:
        """The work, for a step that takes time. Until it is back, the node waits for nobody."""
        self.awaited, self.alarm = NEVER, inf
        return self.work

    def stepped(self, work: EpochTask, awaited: Wait, now: float) -> None:
        """Send what a step has written, and note what it waits for."""
        if work is not self.work or self.finished_at is not None:  # it was ended meanwhile
            return
        net = work.net
        if outgoing := net.outgoing:
            self.links.send(outgoing, now)
            outgoing.clear()
        if net.events:
            for event in net.events:
                self.journal.record(now, event)
            net.events.clear()
        self.awaited, self.alarm = awaited, net.alarm
        if work.ending is not None:
            self._end_work(work.ending, now)

    def close(self) -> None:
        """End the job for good, in a process that outlives the node. Never call it in a step."""
        self.job.close()

    def live_links(self) -> list[Link]:
        return sorted((to for to in self.links.all if to.up), key=lambda to: node_order(to.id))

    # For the links

    def links_changed(self, changes: Sequence[Change], now: float) -> None:
        for _, event in changes:
            if self.epoch or not isinstance(event, LinkUp):
                self.journal.record(now, event)
        if not self.epoch:
            self._gather_links(changes, now)
        elif changes:
            self._begin_epoch(self.epoch + 1, now)

    def hear_mark(self, link: Link, number: float, now: float) -> None:
        if not 1 < number < MAX_EPOCH:
            return self._reject(link.id, "an epoch out of range", now)
        if (epoch := int(number)) > self.epoch:
            self._begin_epoch(epoch, now)
        if epoch == self.epoch:
            link.deliver_to(self._inboxes[link])

    # Beginning and ending epochs

    def _gather_links(self, changes: Sequence[Change], now: float) -> None:
        """At start-up: keep the neighbours' first messages, and begin once all links are up."""
        for link, _ in changes:
            if self._inboxes.pop(link, NO_INBOXES).ordered:  # they have begun a doomed epoch 1
                return self._begin_epoch(2, now)
            if link.up:
                self._inboxes[link] = Inboxes.empty(self.job.uses_mail)
                link.deliver_to(self._inboxes[link])
        if all(link.up or not link.latest.weight for link in reversed(self.links.all)):
            self._begin_epoch(1, now)

    def _begin_epoch(self, epoch: int, now: float) -> None:
        live = self.live_links()
        self.epoch, self.outcome, self.finished_at = epoch, Outcome(), None
        if self.started_at is None:
            self.started_at = now
        uncounted = self.net.sent - self.net.counted
        if epoch == 1:
            self._prepare({link: self._inboxes[link] for link in live})
        else:  # a step of the last epoch may still be reading the old inboxes
            self._prepare({link: Inboxes.empty(self.job.uses_mail) for link in live})
            for link in live:
                link.deliver_to(NO_INBOXES)
            self.links.mark(live, epoch, now)
        self.net.sent = uncounted
        self.awaited, self.alarm = AT_ONCE, inf
        self.journal.record(now, EpochBegan(epoch=epoch, links=len(live)))
        if mismatch := next((link.mismatch for link in live if link.mismatch), ""):
            self._fail_alone(mismatch, now)

    def _prepare(self, inboxes: dict[Link, Inboxes]) -> None:
        self._inboxes = inboxes
        self.net = Neighbourhood(self.links.owner, self.epoch, inboxes, self.job.first_phase)
        self.work = EpochTask(self.job, self._discovery, self.net, self.outcome)

    def _end_work(
        self, ending: tuple[Ending, str] | PeerError | StartOver | Unsendable, now: float
    ) -> None:
        if isinstance(ending, PeerError):
            reason, peer = ending.args
            self._reject(peer, reason, now)
        elif isinstance(ending, StartOver):
            self._begin_epoch(self.epoch + 1, now)
        elif isinstance(ending, Unsendable):
            self._overflows += 1
            if self._overflows < MOST_OVERFLOWS:
                self._begin_epoch(self.epoch + 1, now)
            else:
                self._fail_alone(str(ending), now)
        else:
            self._overflows = 0
            self._finish(*ending, now)

    def _reject(self, peer: str, reason: str, now: float) -> None:
        self.journal.reject(now, peer, reason)
        self._begin_epoch(max(self.epoch, 1) + 1, now)

    def _fail_alone(self, reason: str, now: float) -> None:
        self.outcome.alone = True
        self._finish("failed", reason, now)

    def _finish(self, status: Ending, reason: str, now: float) -> None:
        outcome = self.outcome
        outcome.status, outcome.reason = status, reason
        self.finished_at, self.awaited, self.alarm = now, NEVER, inf
        bound = outcome.answers[-1].bound if outcome.answers else None
        self.journal.record(
            now, Finished(epoch=self.epoch, n=outcome.n, status=status, bound=bound, reason=reason)
        )
