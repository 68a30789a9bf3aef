"""One node, with no I/O and no clock: links, epochs, and the job that runs inside them.

A driver feeds in messages and `now`, sends what `outbox` holds, and calls `wake` at `deadline`.
While the node is `ready`, the driver takes its `work`, runs one `step` of it, and hands it back to
`stepped`. It may feed the node during a step, and must if the step is long.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from .frames import Frames
from .job import Job, Outcome, StartOver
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
    FRAME,
    FRAME_TAKEN,
    HEADER_BYTES,
    HEARTBEAT,
    MAIL,
    MAX_BODY_BYTES,
    VERSION,
    Buffer,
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
        clock: Callable[[], float] | None = None,
        shifts: Mapping[str, float] | None = None,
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
            self.add_link(other, weights[other], shifts.get(other, 0.0) if shifts else 0.0)
        self.delays = Delays(name, settings)
        self.outbox: list[tuple[int, bytes]] = []
        self.journal = Journal(now, clock)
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
        self._listens, self._alarm = False, inf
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
        if kind < FIRST_MAIL_KIND:
            if kind == HEARTBEAT:
                return self._hear_heartbeat(link, tick, now)
            inbox = link.inbox
        elif kind == MAIL and not tick:
            inbox = link.mail
        elif kind >= FRAME:
            return self._hear_frame(link, kind, tick, data, now)
        elif (mail := self._sort_mail(link, kind, tick, data, now)) is None:
            return
        else:
            inbox = mail
        inbox.append((kind, tick, data, now))
        if inbox is self._awaited:
            for other in self.net.gathering:  # a step is worth taking only when all have come
                if not other:
                    self._awaited = other
                    return
            self.ready, self._awaited = True, None
        elif self._listens and inbox is link.mail:
            self.ready, self._listens, self._alarm = True, False, inf
        elif len(inbox) > MAX_INBOX and (inbox is link.inbox or not self.job.uses_mail):
            self._reject_and_begin_epoch(link.id, "too many messages out of turn", now)

    def wake(self, now: float) -> None:
        """Call once `deadline` has come, after handing over the messages that are waiting."""
        if now >= self._alarm:
            self.ready, self._listens, self._alarm = True, False, inf
        if now >= self.check_links_at:
            self._check_links(now)
        if now >= self.delays.due_at:
            for message in self.delays.release(now):
                self._send_in_turn(*message, now)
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
                is_held = delayed or len(data) > MAX_BODY_BYTES
                for link in links:
                    if is_held or link.frames:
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
        elif net.listens and any(net.mail):
            self.ready = True
        elif work.ending is None:
            self.ready, self._listens, self._alarm = False, net.listens, net.alarm
            self.deadline = min(self.deadline, net.alarm)
        elif isinstance(work.ending, PeerError):
            reason, peer = work.ending.args
            self._reject_and_begin_epoch(peer, reason, now)
        elif isinstance(work.ending, StartOver):
            self._begin_epoch(self.epoch + 1, now)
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

    def add_link(self, other: str, weight: float = 0.0, shift: float = 0.0) -> Link:
        link = Link(len(self.links), other, weight)
        self.link_parameters.set(link, 0, weight, shift)
        self.links.append(link)
        return link

    def change_link(
        self, link: Link, version: int, weight: float, shift: float, now: float
    ) -> None:
        """Propose these. The epoch goes on with the old ones until the other end agrees."""
        if version > link.version:
            self.link_parameters.set(link, version, weight, shift)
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

    @property
    def listens_without_end(self) -> bool:
        """Whether the job waits for any neighbour's mail, and for nothing else."""
        return self._listens and self._alarm == inf

    def has_unsent(self) -> bool:
        """Whether the job has sent messages that are still at this node."""
        return bool(self.delays.held) or any(to.frames and to.frames.unsent for to in self.links)

    def close(self) -> None:
        """End the job for good, in a process that outlives the node. Never call it in a step."""
        self.job.close()

    def live_links(self) -> list[Link]:
        return sorted((link for link in self.links if link.up), key=lambda to: node_order(to.id))

    # Links

    def _send(self, link: Link, kind: int, tick: float, now: float, *body: Buffer) -> None:
        link.sent = sent = link.sent + 1
        link.sent_at = now
        head = pack_header(
            VERSION, kind, self.incarnation, link.incarnation, sent, self.epoch, tick
        )
        self.outbox.append((link.slot, b"".join((head, *body))))

    def _hold(self, link: Link, kind: int, tick: float, body: Buffer, now: float) -> None:
        """Send a message of the job's that may have to wait: for a delay, or for frames."""
        if self.delays.active:
            self.delays.hold(link, kind, tick, body, now)
            self.deadline = min(self.deadline, self.delays.due_at)
        else:
            self._send_in_turn(link, kind, tick, body, now)

    def _send_in_turn(self, link: Link, kind: int, tick: float, body: Buffer, now: float) -> None:
        if link.frames or len(body) > MAX_BODY_BYTES:
            frames = link.frames = link.frames or Frames()
            frames.unsent.append((kind, tick, body))
            self._send_frames(link, frames, now)
        else:
            self._send(link, kind, tick, now, body)

    def _send_frames(self, link: Link, frames: Frames, now: float) -> None:
        for kind, tick, parts in frames.ready():
            self._send(link, kind, tick, now, *parts)

    def _hear_frame(self, link: Link, kind: int, tick: float, data: bytes, now: float) -> None:
        frames = link.frames = link.frames or Frames()
        if kind == FRAME_TAKEN:
            frames.confirmed()
            return self._send_frames(link, frames, now)
        try:
            if not self.job.uses_mail:
                raise PeerError("a frame, which this job never sends")
            whole = frames.take(data)
        except PeerError as error:
            return self._reject_and_begin_epoch(link.id, str(error), now)
        self._send(link, FRAME_TAKEN, 0.0, now)
        if whole:
            kind, message = whole
            inbox = link.mail if kind == MAIL else link.inbox
            if kind == MAIL:
                self._sort_mail(link, kind, tick, b"", now)
            inbox.append((kind, tick, message, now))
            if inbox is self._awaited:  # the job itself sees to the rest of a gathering
                self.ready, self._awaited = True, None
            elif self._listens and kind == MAIL:
                self.ready, self._listens, self._alarm = True, False, inf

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
        # A starting node may hold messages of epoch 1 from the neighbour's last life.
        latest = max(epoch, link.epoch) if was_up else epoch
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
            self._link_changed(latest, now)
        elif link.up and not was_up:
            if self.epoch:
                self.journal.record(now, LinkUp(peer=link.id))
            self._link_changed(epoch, now)
        elif link.up and reweighed:
            self.journal.record(now, WeightChanged(peer=link.id, conductance=link.weight))
            self._link_changed(latest, now)
        elif link.up and (restarted or gap):
            self.journal.record(now, Gap(peer=link.id))
            self._link_changed(latest, now)
        elif adopted and not self.epoch:
            self._link_changed(0, now)
        elif link.up and epoch > max(self.epoch, 1):
            self._begin_epoch(epoch, now)
        # Epoch 1 is the only one that a starting node joins late: it keeps the messages till then.
        return link.up and epoch == max(self.epoch, 1)

    def _sort_mail(
        self, link: Link, kind: int, tick: float, data: bytes, now: float
    ) -> Inbox | None:
        """The inbox for mail, an end of turn or a credit; None if it needs no place of its own. The
        sender's job limits how much there is."""
        inbox = link.mail
        if kind == CREDIT:
            inbox = link.receipts if tick else link.credits
        elif tick and not tick % TURNS_PER_RECEIPT:
            self._send(link, CREDIT, tick, now)
            self.net.counts.by_kind[CREDIT] += 1
        if kind == END_OF_TURN and inbox:
            with suppress(IndexError):  # a step may take the last entry at any moment
                if inbox[-1][0] == END_OF_TURN:
                    inbox[-1] = kind, tick, data, now  # it implies all earlier ends
                    return None
        return inbox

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
            tick = -link.received if urgent else link.received
            self._send(link, HEARTBEAT, tick, now, link.heartbeat_body)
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
        self._awaited, self._listens, self._alarm = None, False, inf

    def _fail_alone(self, reason: str, now: float) -> None:
        self.outcome.alone = True
        self._finish("failed", reason, now)

    def _finish(self, status: Ending, reason: str, now: float) -> None:
        outcome = self.outcome
        outcome.status, outcome.reason = status, reason
        self.finished_at, self.ready, self._awaited, self._alarm = now, False, None, inf
        self._listens = False
        bound = outcome.answers[-1].bound if outcome.answers else None
        self.journal.record(
            now, Finished(epoch=self.epoch, n=outcome.n, status=status, bound=bound, reason=reason)
        )
