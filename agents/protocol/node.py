"""One node, with no I/O and no clock: links, epochs, and the job that runs inside them.

A driver feeds in messages and `now`, sends what `outbox` holds, and calls `wake` at `deadline`.
"""

from __future__ import annotations

from collections.abc import Coroutine, Mapping
from math import inf

from .checkpoints import Job, JobError, Outcome
from .journal import Journal
from .link import MAX_INBOX, Link
from .neighbourhood import Neighbourhood, node_order
from .settings import Settings
from .tree import discover
from .wire import HEARTBEAT, NOTHING, Packet, PeerError

HEARTBEAT_SHARE = 0.4
"""Of the link timeout, between heartbeats: one may be lost or late without killing the link."""
LAG_STRETCH = 4
"""A node that ran late gives its neighbours this many times its own lag: they may share its
machine, and it is no judge of a silence that it slept through."""


class Node:
    def __init__(
        self,
        name: str,
        weights: Mapping[str, float],
        settings: Settings,
        job: Job,
        *,
        incarnation: int,
        grace_s: float,
        now: float,
    ) -> None:
        self.id = name
        self.incarnation = incarnation
        """Not zero, and different in each life of the node."""
        self.settings = settings
        self.links = [
            Link(slot, other, weights[other])
            for slot, other in enumerate(sorted(weights, key=node_order))
        ]
        self.outbox: list[tuple[int, Packet]] = []
        self.journal = Journal()
        self.epoch = 0
        """0 while waiting for the neighbours at start-up; 1 in a run without faults."""
        self.outcome = Outcome(status="starting")
        self.started_at: float | None = None
        self.finished_at: float | None = None
        self.deadline = now
        self._job = job
        self.net = self._neighbourhood([])
        self._program: Coroutine[Link | None, None, None] | None = None
        self._awaited: Link | None = None
        self._grace_end = now + grace_s if self.links else now
        self._pulse_at = now
        self._lag_s = 0.0
        self._interval_s = HEARTBEAT_SHARE * settings.link_timeout_s

    # Inputs

    def receive(self, slot: int, packet: Packet, now: float) -> None:
        link = self.links[slot]
        kind, sender, receiver, sequence, epoch, _, _ = packet
        if (
            sequence == link.received + 1
            and epoch == self.epoch
            and sender == link.incarnation
            and receiver == self.incarnation
            and link.up
        ):
            link.received, link.heard_at, link.epoch = sequence, now, epoch
        elif not self._admit(link, packet, now):
            return
        if kind != HEARTBEAT:
            link.inbox.append(packet)
            if link is self._awaited:
                self._resume(now)
            elif len(link.inbox) > MAX_INBOX:
                self._distrust(link.id, "too many messages out of turn", now)
        elif self.finished_at is not None and now > self._pulse_at - self._interval_s / 2:
            # Idle nodes fall into step, and then take all their heartbeats in one wake-up.
            self.deadline = self._pulse_at = min(self._pulse_at, now)

    def wake(self, now: float) -> None:
        """Call once `deadline` has come, after handing over the messages that are waiting."""
        if now >= self.net.alarm:
            self.net.alarm = inf
            self._resume(now)
        if now >= self._pulse_at:
            self._pulse(now)
        self.deadline = min(self._pulse_at, self.net.alarm)

    def set_reachable(self, slot: int, reachable: bool, now: float) -> None:
        """The driver gained or lost its connection to a neighbour."""
        link = self.links[slot]
        if link.reachable != reachable:
            link.reachable = reachable
            if reachable:
                self._heartbeat(link, now)
            else:
                self._drop([link], "connection closed", now)

    def probe(self, now: float) -> None:
        """Show every neighbour at once that its link works."""
        for link in self.links:
            self._heartbeat(link, now)

    # Links

    def _admit(self, link: Link, packet: Packet, now: float) -> bool:
        """Deal with all but the next message of a healthy link. True if the job is to get it."""
        _, sender, receiver, sequence, epoch, _, _ = packet
        if not link.reachable:
            return False
        if sender == link.incarnation and sequence <= link.received:
            self.journal.reject(now, link.id, "a repeated or overtaken message")
            return False
        restarted, gap = sender != link.incarnation, sequence != link.received + 1
        was_up = link.up
        link.incarnation, link.received, link.heard_at, link.epoch = sender, sequence, now, epoch
        link.up = receiver == self.incarnation
        if not (was_up and link.up):
            self._heartbeat(link, now)
        if was_up and not link.up:
            reason = "restarted" if restarted else "does not hear this node"
            self.journal.record(now, "link-down", peer=link.id, reason=reason)
            self._changed(epoch, now)
        elif link.up and not was_up:
            if self.epoch:
                self.journal.record(now, "link-up", peer=link.id)
            self._changed(epoch, now)
        elif link.up and (restarted or gap):
            self.journal.record(now, "gap", peer=link.id)
            self._changed(epoch, now)
        elif link.up and epoch > max(self.epoch, 1):
            self._begin(epoch, now)
        # Epoch 1 is the only one that a starting node joins late: it keeps the mail till then.
        return link.up and epoch == max(self.epoch, 1)

    def _heartbeat(self, link: Link, now: float) -> None:
        if link.reachable:
            link.sent += 1
            link.sent_at = now
            header = (HEARTBEAT, self.incarnation, link.incarnation, link.sent, self.epoch)
            self.outbox.append((link.slot, (*header, 0.0, NOTHING)))
            self.net.counts.by_kind[HEARTBEAT] += 1

    def _drop(self, links: list[Link], reason: str, now: float) -> None:
        lost = [link for link in links if link.up]
        for link in links:
            link.up, link.incarnation = False, 0
            self._heartbeat(link, now)  # if only our ear is deaf, the other end must learn it
        for link in lost:
            self.journal.record(now, "link-down", peer=link.id, reason=reason)
        if lost:
            self._changed(max(link.epoch for link in lost), now)

    def _pulse(self, now: float) -> None:
        timeout_s, interval_s = self.settings.link_timeout_s, self._interval_s
        self._lag_s = max(now - self._pulse_at, min(self._lag_s / 2, timeout_s / 4))
        patience_s = timeout_s + LAG_STRETCH * self._lag_s
        heard = [link for link in self.links if link.incarnation]
        self._drop([link for link in heard if now >= link.heard_at + patience_s], "silent", now)
        for link in self.links:
            if now >= link.sent_at + interval_s / 2:  # early, so that one wake-up serves all
                self._heartbeat(link, now)
        if self.epoch == 0 and now >= self._grace_end:
            self._begin(1, now)
        self._pulse_at = min(
            [now + interval_s, inf if self.epoch else self._grace_end]
            + [link.sent_at + interval_s for link in self.links if link.reachable]
            + [link.heard_at + patience_s for link in heard if link.incarnation]
        )

    # Epochs

    def _changed(self, their_epoch: int, now: float) -> None:
        """A link is not as the epoch assumed: begin one that neither end has been heard in."""
        if highest := max(self.epoch, their_epoch):
            self._begin(highest + 1, now)
        elif all(link.up for link in self.links):
            self._begin(1, now)

    def _distrust(self, peer: str, reason: str, now: float) -> None:
        self.journal.reject(now, peer, reason)
        self._begin(max(self.epoch, 1) + 1, now)

    def _begin(self, epoch: int, now: float) -> None:
        if self._program is not None:
            self._program.close()
        for link in self.links:
            if epoch > 1 or not link.up:
                link.inbox.clear()
        self.epoch, self.outcome, self.finished_at = epoch, Outcome(), None
        if self.started_at is None:
            self.started_at = now
        self.net = self._neighbourhood([link for link in self.links if link.up])
        self.journal.record(now, "epoch", epoch=epoch, links=self.net.degree)
        self._program = self._live(self.net, self.outcome)
        self._resume(now)

    def _neighbourhood(self, links: list[Link]) -> Neighbourhood:
        return Neighbourhood(
            self.id,
            self.incarnation,
            self.epoch,
            links,
            self.settings,
            self.journal,
            self.outbox,
            self._job.first_phase,
        )

    async def _live(self, net: Neighbourhood, outcome: Outcome) -> None:
        tree = await discover(net)
        outcome.members = tree.members
        try:
            outcome.status = await self._job.run(tree, outcome)
        except JobError as error:
            outcome.status, outcome.reason = "failed", str(error)
        self.finished_at = net.now
        bound = outcome.answers[-1]["bound"] if outcome.answers else None
        self.journal.record(
            net.now, "finished", epoch=net.epoch, n=tree.n, status=outcome.status, bound=bound
        )

    def _resume(self, now: float) -> None:
        assert self._program is not None
        net = self.net
        net.now = now
        try:
            self._awaited = self._program.send(None)
        except StopIteration:
            self._program = self._awaited = None
        except PeerError as error:
            reason, peer = error.args
            self._distrust(peer, reason, now)
        if net.alarm < self.deadline:
            self.deadline = net.alarm
