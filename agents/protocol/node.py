"""One node, with no I/O and no clock: links, epochs, and the job that runs inside them.

A driver feeds in messages and `now`, sends what `outbox` holds, and calls `wake` at `deadline`.
While the node is `ready`, the driver takes its `work`, runs one `step` of it, and hands it back to
`stepped`. It may feed the node during a step, and must if the step is long.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from math import inf

from .delays import Delays
from .discovery import Discovery
from .epoch_task import EpochTask
from .events import (
    CONNECTION_CLOSED,
    SILENT,
    EpochBegan,
    Finished,
    Gap,
    LinkDown,
    LinkUp,
    WeightChanged,
)
from .job import Job, Outcome
from .journal import Journal
from .link import MAX_INBOX, TURNS_PER_RECEIPT, Inbox, Link
from .link_parameters import LinkParameters
from .neighbourhood import Neighbourhood, node_order
from .reports import Ending
from .settings import Settings
from .wire import (
    CREDIT,
    END_OF_TURN,
    FIRST_MAIL_KIND,
    FIRST_METHOD_KIND,
    FIRST_RAW_KIND,
    HEADER_BYTES,
    HEARTBEAT,
    VERSION,
    Header,
    PeerError,
    Unsendable,
    pack_body,
    pack_header,
    read_header,
)

HEARTBEAT_SHARE = 0.4
"""The time between heartbeats, as a share of the link timeout. One may be lost or late without
killing the link."""
LAG_STRETCH = 4
"""A node that ran late gives its neighbours this many times its own lag: they may share its
machine, and it is no judge of a silence that it slept through."""


MOST_OVERFLOWS = 3
"""A node fails after this many epochs in a row whose numbers could not be sent. One such epoch may
be due to a neighbour's nonsense."""


class Node:
    """The protocol's state machine for one node. Users' algorithms get another class,
    `ohmesh.Node`."""

    def __init__(
        self,
        name: str,
        weights: Mapping[str, float],
        settings: Settings,
        job: Job,
        link_parameters: LinkParameters,
        *,
        incarnation: int,
        grace_s: float,
        now: float,
    ) -> None:
        self.id = name
        self.incarnation = incarnation
        """This life's number: not zero, and different after each restart."""
        self.settings = settings
        self.job = job
        self.link_parameters = link_parameters
        self.links: list[Link] = []
        """Every link that the node has had in this life, by slot."""
        for other in sorted(weights, key=node_order):
            self.add_link(other, weights[other])
        self.delays = Delays(name, settings)
        self.outbox: list[tuple[int, bytes]] = []
        self.journal = Journal()
        self.epoch = 0
        """The epoch's number: 0 while waiting for the neighbours at start-up; 1 in a run without
        faults."""
        self.outcome = Outcome(status="starting")
        self.started_at: float | None = None
        self.finished_at: float | None = None
        self.ready = False
        self.deadline = self.check_links_at = now
        self._discovery = Discovery(incarnation)
        self._awaited: Inbox | None = None
        self._alarm = inf
        self._prepare([])
        self._grace_end = now + grace_s if self.links else now
        self._lag_s = 0.0
        self._overflows = 0
        self._interval_s = HEARTBEAT_SHARE * settings.link_timeout_s

    # Inputs

    def hear(self, slot: int, data: bytes, now: float) -> None:
        link = self.links[slot]
        try:
            header = read_header(data)
        except PeerError as error:
            return self.journal.reject(now, link.id, str(error))
        _, kind, sender, receiver, sequence, epoch, tick = header
        if (
            sequence == link.received + 1
            and epoch == self.epoch
            and sender == link.incarnation
            and receiver == self.incarnation
            and link.up
            and (kind != HEARTBEAT or data[HEADER_BYTES:] == link.their_heartbeat_body)
        ):
            link.received, link.heard_at, link.epoch = sequence, now, epoch
        elif not self._admit(link, header, data, now):
            if kind == HEARTBEAT and link.up and sequence == link.received:  # of a past epoch
                self._hear_heartbeat(link, tick, now)
            return
        if kind == HEARTBEAT:
            return self._hear_heartbeat(link, tick, now)
        if kind >= FIRST_MAIL_KIND:
            return self._hear_mail(link, kind, tick, data, now)
        inbox = link.inbox
        inbox.append((kind, tick, data))
        if inbox is self._awaited:
            for other in self.net.gathering:  # a step is worth taking only when all have come
                if not other:
                    self._awaited = other
                    return
            self.ready, self._awaited = True, None
        elif len(inbox) > MAX_INBOX:
            self._reject_and_begin_epoch(link.id, "too many messages out of turn", now)

    def wake(self, now: float) -> None:
        """Call once `deadline` has come, after handing over the messages that are waiting."""
        if now >= self._alarm:
            self.ready, self._alarm = True, inf
        if now >= self.check_links_at:
            self._check_links(now)
        if now >= self.delays.due_at:
            for message in self.delays.release(now):
                self._send(*message, now)
        self.deadline = min(self.check_links_at, self._alarm, self.delays.due_at)

    def stepped(self, work: EpochTask, now: float) -> None:
        """Send what a step has written, and see what it waits for."""
        if work is not self.work or self.finished_at is not None:  # it was ended meanwhile
            return
        net = work.net
        if outgoing := net.outgoing:
            own, epoch, outbox = self.incarnation, self.epoch, self.outbox
            delayed = self.delays.active
            for links, kind, tick, body, counts in outgoing:
                try:
                    data = pack_body(kind, tick, body)
                except Unsendable as error:
                    return self._overflowed(str(error), now)
                for link in links:
                    if delayed:
                        self._hold(link, kind, tick, data, now)
                        continue
                    # This is `_send`, less the call.
                    link.sent = sent = link.sent + 1
                    link.sent_at = now
                    head = pack_header(VERSION, kind, own, link.incarnation, sent, epoch, tick)
                    outbox.append((link.slot, head + data))
                counts.by_kind[kind] += (copies := len(links))
                if FIRST_METHOD_KIND <= kind < FIRST_RAW_KIND:
                    counts.reals += copies * len(body)
            outgoing.clear()
        if net.events:
            for event in net.events:
                self.journal.record(now, event)
            net.events.clear()
        if (inbox := work.awaited) is not None:
            self.ready, self._awaited = (True, None) if inbox else (False, inbox)
        elif work.ending is None:
            self.ready, self._alarm = False, net.alarm
            self.deadline = min(self.deadline, net.alarm)
        elif isinstance(work.ending, PeerError):
            reason, peer = work.ending.args
            self._reject_and_begin_epoch(peer, reason, now)
        else:
            self._overflows = 0
            self._finish(*work.ending, now)

    def set_reachable(self, slot: int, reachable: bool, now: float) -> None:
        """The driver gained or lost its connection to a neighbour."""
        link = self.links[slot]
        if link.reachable != reachable:
            link.reachable = reachable
            if reachable:
                self._heartbeat(link, now)
            else:
                self._drop([link], CONNECTION_CLOSED, now)

    def probe(self, now: float) -> list[int]:
        """Ask every neighbour for a heartbeat. Returns the sequence number that each must
        acknowledge, to prove that its link worked both ways after now. Merely hearing it would not:
        the message could be old."""
        sequences = [link.sent + 1 for link in self.links]
        for link in self.links:
            self._heartbeat(link, now, urgent=True)
        return sequences

    def add_link(self, other: str, weight: float = 0.0) -> Link:
        link = Link(len(self.links), other, weight)
        self.link_parameters.set(link, 0, weight)
        self.links.append(link)
        return link

    def change_link(self, link: Link, version: int, weight: float, now: float) -> None:
        """Propose this weight. The epoch goes on with the old one until the other end agrees."""
        if version > link.version:
            self.link_parameters.set(link, version, weight)
            self._heartbeat(link, now)
            if not self.epoch:
                self._link_changed(0, now)

    def slow_down(self, seconds: float, now: float) -> None:
        self.delays.slow_down(seconds, now)
        self.deadline = min(self.deadline, self.delays.due_at)

    def awaited_link(self) -> Link | None:
        """The link whose other end's job must act before this node's job can go on."""
        for link in self.links:
            if any(self._awaited is inbox for inbox in (link.inbox, link.mail, link.credits)):
                return link
        return None

    def close(self) -> None:
        """End the job for good, in a process that outlives the node. Never call it in a step."""
        self.job.close()

    def live_links(self) -> list[Link]:
        return sorted((link for link in self.links if link.up), key=lambda to: node_order(to.id))

    # Links

    def _send(self, link: Link, kind: int, tick: float, body: bytes, now: float) -> None:
        link.sent = sent = link.sent + 1
        link.sent_at = now
        head = pack_header(
            VERSION, kind, self.incarnation, link.incarnation, sent, self.epoch, tick
        )
        self.outbox.append((link.slot, head + body))

    def _hold(self, link: Link, kind: int, tick: float, body: bytes, now: float) -> None:
        self.delays.hold(link, kind, tick, body, now)
        self.deadline = min(self.deadline, self.delays.due_at)

    def _admit(self, link: Link, header: Header, data: bytes, now: float) -> bool:
        """Deal with all but the next message of a healthy link. True if the job is to get it."""
        _, kind, sender, receiver, sequence, epoch, _ = header
        if not link.reachable:
            return False
        if sender == link.incarnation and sequence <= link.received:
            self.journal.reject(now, link.id, "a repeated or overtaken message")
            return False
        restarted, gap = sender != link.incarnation, sequence != link.received + 1
        was_up, was_mutual = link.up, link.mutual
        adopted = kind == HEARTBEAT and self.link_parameters.hear(link, sender, data)
        link.incarnation, link.received, link.heard_at, link.epoch = sender, sequence, now, epoch
        link.mutual, agreed = receiver == self.incarnation, link.agreed
        link.up = link.mutual and (link.weight > 0 if agreed else was_up and not restarted)
        if reweighed := agreed and link.used_version != link.version:
            link.used_version = link.version
        if adopted or not (was_mutual and link.mutual):
            self._heartbeat(link, now)
        if was_up and not link.up:
            reason = "restarted" if restarted else "does not hear this node"
            reason = "unlinked" if reweighed and not link.weight else reason
            self.journal.record(now, LinkDown(peer=link.id, reason=reason))
            self._link_changed(epoch, now)
        elif link.up and not was_up:
            if self.epoch:
                self.journal.record(now, LinkUp(peer=link.id))
            self._link_changed(epoch, now)
        elif link.up and reweighed:
            self.journal.record(now, WeightChanged(peer=link.id, conductance=link.weight))
            self._link_changed(epoch, now)
        elif adopted and not self.epoch:
            self._link_changed(0, now)
        elif link.up and (restarted or gap):
            self.journal.record(now, Gap(peer=link.id))
            self._link_changed(epoch, now)
        elif link.up and epoch > max(self.epoch, 1):
            self._begin_epoch(epoch, now)
        # Epoch 1 is the only one that a starting node joins late: it keeps the messages till then.
        return link.up and epoch == max(self.epoch, 1)

    def _hear_mail(self, link: Link, kind: int, tick: float, data: bytes, now: float) -> None:
        """Queue mail, an end of turn or a credit. The sender's job limits how much there is."""
        inbox = link.mail
        if kind == CREDIT:
            inbox = link.receipts if tick else link.credits
        elif tick and not tick % TURNS_PER_RECEIPT:
            self._send(link, CREDIT, tick, b"", now)
            self.net.counts.by_kind[CREDIT] += 1
        if kind == END_OF_TURN and inbox:
            with suppress(IndexError):  # a step may take the last entry at any moment
                if inbox[-1][0] == END_OF_TURN:
                    inbox[-1] = kind, tick, data  # the end of a turn implies all earlier ends
                    return
        inbox.append((kind, tick, data))
        if inbox is self._awaited:
            self.ready, self._awaited = True, None
        elif len(inbox) > MAX_INBOX and not self.job.uses_mail:
            self._reject_and_begin_epoch(link.id, "too many messages out of turn", now)

    def _hear_heartbeat(self, link: Link, tick: float, now: float) -> None:
        link.acknowledged = int(abs(tick))
        if tick < 0:
            self._heartbeat(link, now)
        elif self.finished_at is not None and now > self.check_links_at - self._interval_s / 2:
            # Idle nodes fall into step, and then take all their heartbeats in one wake-up.
            self.deadline = self.check_links_at = min(self.check_links_at, now)

    def _heartbeat(self, link: Link, now: float, urgent: bool = False) -> None:
        """Send a heartbeat. Its tick is the last sequence number received, negated to ask for one
        in return."""
        if link.reachable:
            link.heartbeat_run = link.written, link.sent + 1
            self._send(
                link,
                HEARTBEAT,
                -link.received if urgent else link.received,
                link.heartbeat_body,
                now,
            )
            self.net.counts.by_kind[HEARTBEAT] += 1

    def _drop(self, links: list[Link], reason: str, now: float) -> None:
        lost = [link for link in links if link.up]
        for link in links:
            link.up, link.mutual, link.incarnation = False, False, 0
            self._heartbeat(link, now)  # if only this direction failed, the other end must learn it
        for link in lost:
            self.journal.record(now, LinkDown(peer=link.id, reason=reason))
        if lost:
            self._link_changed(max(link.epoch for link in lost), now)

    def _check_links(self, now: float) -> None:
        """Drop the links that have timed out, send the heartbeats that are due, and end the wait at
        start-up."""
        timeout_s, interval_s = self.settings.link_timeout_s, self._interval_s
        self._lag_s = max(now - self.check_links_at, min(self._lag_s / 2, timeout_s / 4))
        patience_s = timeout_s + LAG_STRETCH * self._lag_s
        heard = [link for link in self.links if link.incarnation]
        self._drop([link for link in heard if now >= link.heard_at + patience_s], SILENT, now)
        for link in self.links:
            if now >= link.sent_at + interval_s / 2:  # early, so that one wake-up serves all
                self._heartbeat(link, now)
        if self.epoch == 0 and now >= self._grace_end:
            self._begin_epoch(1, now)
        self.check_links_at = min(
            [now + interval_s, inf if self.epoch else self._grace_end]
            + [link.sent_at + interval_s for link in self.links if link.reachable]
            + [link.heard_at + patience_s for link in heard if link.incarnation]
        )

    # Epochs

    def _link_changed(self, their_epoch: int, now: float) -> None:
        """A link is not as the epoch assumed: begin one that neither end has been heard in."""
        if highest := max(self.epoch, their_epoch):
            self._begin_epoch(highest + 1, now)
        elif all(link.up or not link.weight for link in self.links):
            self._begin_epoch(1, now)

    def _reject_and_begin_epoch(self, peer: str, reason: str, now: float) -> None:
        self.journal.reject(now, peer, reason)
        self._begin_epoch(max(self.epoch, 1) + 1, now)

    def _overflowed(self, reason: str, now: float) -> None:
        """A message has numbers that the neighbours would refuse: begin a new epoch. If that goes
        on, fail, so that the operator sees it."""
        self._overflows += 1
        if self._overflows < MOST_OVERFLOWS:
            self._begin_epoch(self.epoch + 1, now)
        else:
            self._fail_alone(reason, now)

    def _begin_epoch(self, epoch: int, now: float) -> None:
        self.delays.clear()
        for link in self.links:
            link.up &= link.agreed
            if epoch > 1 or not link.up:
                link.empty_inboxes()
        self.epoch, self.outcome, self.finished_at = epoch, Outcome(), None
        if self.started_at is None:
            self.started_at = now
        live = self.live_links()
        uncounted = self.net.sent - self.net.counted
        self._prepare(live)
        self.net.sent = uncounted
        self.ready = True
        self.journal.record(now, EpochBegan(epoch=epoch, links=len(live)))
        if mismatch := next((link.mismatch for link in live if link.mismatch), ""):
            self._fail_alone(mismatch, now)

    def _prepare(self, links: list[Link]) -> None:
        phase = self.job.first_phase
        self.net = Neighbourhood(self.id, self.epoch, links, self.settings, self.journal, phase)
        self.work = EpochTask(self.job, self._discovery, self.net, self.outcome)
        self._awaited, self._alarm = None, inf

    def _fail_alone(self, reason: str, now: float) -> None:
        self.outcome.alone = True
        self._finish("failed", reason, now)

    def _finish(self, status: Ending, reason: str, now: float) -> None:
        outcome = self.outcome
        outcome.status, outcome.reason = status, reason
        self.finished_at, self.ready, self._awaited, self._alarm = now, False, None, inf
        bound = outcome.answers[-1].bound if outcome.answers else None
        n = len(outcome.members)
        self.journal.record(
            now, Finished(epoch=self.epoch, n=n, status=status, bound=bound, reason=reason)
        )
