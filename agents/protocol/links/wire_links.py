"""Links over a network that may lose, repeat or reorder messages, or fall silent.

Each message has a header, with a sequence number that shows any such fault, and the number of its
connection. An end that finds a connection broken raises that number, and the other follows.
Heartbeats keep an idle link alive, and state its parameters.

A driver feeds in what it receives, sends what `outbox` holds, and says whom it can reach.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import cast

from ..events import CONNECTION_CLOSED, SILENT
from ..wire import (
    FIRST_MAIL_KIND,
    FRAME,
    FRAME_TAKEN,
    HEADER_BYTES,
    HEARTBEAT,
    MARK,
    MAX_BODY_BYTES,
    VERSION,
    Buffer,
    Header,
    PeerError,
    pack_header,
    read_header,
)
from .frames import Frames
from .interface import HEARTBEAT_SHARE, NOT_HEARD, UNLINKED, Change, Links, Owner
from .link import NOWHERE, Outgoing, Terms
from .parameters import LinkParameters
from .wire_link import WireLink

LAG_STRETCH = 4
"""A node that ran late gives its neighbours this many times its own lag: they may share its
machine, and it is no judge of a silence that it slept through."""
MAX_INBOX = 64
"""The most unread messages from one neighbour. It gets so far ahead only by ticking that many times
in a row, with probability 2^-64."""


class WireLinks(Links[WireLink]):
    def __init__(self, owner: Owner, edges: Mapping[str, Terms]) -> None:
        self._parameters = LinkParameters(owner.id, owner.shared)
        self._incarnation, self._journal = owner.incarnation, owner.journal
        super().__init__(owner, edges)
        self.outbox: list[tuple[int, bytes]] = []
        self.deadline = self.check_at = owner.journal.born_at
        """When the links are next checked, for silence and for heartbeats that are due."""
        self._lag_s = 0.0
        self._interval_s = HEARTBEAT_SHARE * owner.settings.link_timeout_s

    def hear(self, slot: int, data: bytes, now: float) -> None:
        link = self.all[slot]
        try:
            header = read_header(data)
        except PeerError as error:
            return self._journal.reject(now, link.id, str(error))
        _, kind, sender, receiver, sequence, connection, tick = header
        body = data[HEADER_BYTES:]
        if (
            sequence == link.received + 1
            and connection == link.connection
            and sender == link.incarnation
            and receiver == self._incarnation
            and link.up
            and (kind != HEARTBEAT or body == link.their_heartbeat_body)
        ):
            link.received, link.heard_at = sequence, now
        elif not self._admit(link, header, body, now):
            return
        if kind == HEARTBEAT:
            self._hear_heartbeat(link, tick, now)
        elif kind < FIRST_MAIL_KIND:
            link.ordered.append((kind, tick, body, now))
            if len(link.ordered) > MAX_INBOX:
                self._refuse(link, "too many messages out of turn", now)
        elif kind >= FRAME:
            self._hear_frame(link, kind, tick, body, now)
        else:
            if kind == MARK and link.frames:
                link.frames.drop_arriving()
            self.take(link, (kind, tick, body, now), now)

    def set_reachable(self, slot: int, reachable: bool, now: float) -> None:
        """The driver gained or lost its way to a neighbour."""
        link = self.all[slot]
        if link.reachable != reachable:
            link.reachable = reachable
            if reachable:
                self._heartbeat(link, now)
            else:
                self._drop([link], CONNECTION_CLOSED, now)

    def wake(self, now: float) -> None:
        if now >= self.check_at:
            self._check(now)
        super().wake(now)
        self.deadline = min(self.deadline, self.check_at)

    def has_unsent(self) -> bool:
        return super().has_unsent() or any(to.frames and to.frames.unsent for to in self.all)

    def probe(self, now: float) -> list[int]:
        """Ask every neighbour for a heartbeat. Returns the sequence number that each must
        acknowledge. Merely hearing it would prove nothing: the message could be old."""
        sequences = [link.sent + 1 for link in self.all]
        for link in self.all:
            self._heartbeat(link, now, urgent=True)
        return sequences

    def has_proved(self, link: WireLink, probe: Sequence[int]) -> bool:
        return link.slot >= len(probe) or link.acknowledged >= probe[link.slot]

    def written(self, link: WireLink) -> int:
        """The sequence number of our last message that was no heartbeat."""
        before, last = link.heartbeat_run
        return before if last == link.sent else link.sent

    def received(self, link: WireLink) -> int:
        return link.received

    # Sending

    def _transmit(self, outgoing: Sequence[Outgoing], now: float) -> None:
        for links, kind, tick, body in outgoing:
            is_large = len(body) > MAX_BODY_BYTES
            for link in cast("Sequence[WireLink]", links):
                if is_large or link.frames:
                    frames = link.frames = link.frames or Frames()
                    frames.unsent.append((kind, tick, body))
                    self._send_frames(link, frames, now)
                else:
                    self._send(link, kind, tick, now, body)

    def _send(self, link: WireLink, kind: int, tick: float, now: float, *body: Buffer) -> None:
        link.sent = sent = link.sent + 1
        link.sent_at = now
        head = pack_header(
            VERSION, kind, self._incarnation, link.incarnation, sent, link.connection, tick
        )
        self.outbox.append((link.slot, b"".join((head, *body))))

    def _send_frames(self, link: WireLink, frames: Frames, now: float) -> None:
        for kind, tick, parts in frames.ready():
            self._send(link, kind, tick, now, *parts)

    def _withdraw(self, links: Sequence[WireLink]) -> None:
        super()._withdraw(links)
        for link in links:
            if link.frames and link.up:
                link.frames.drop_unsent()
            else:
                link.frames = None

    def _heartbeat(self, link: WireLink, now: float, urgent: bool = False) -> None:
        """Send a heartbeat. Its tick is the last sequence number received, negated to ask for one
        in return."""
        if link.reachable:
            link.heartbeat_run = self.written(link), link.sent + 1
            tick = -link.received if urgent else link.received
            self._send(link, HEARTBEAT, tick, now, link.heartbeat_body)
            self._journal.current.by_kind[HEARTBEAT] += 1

    def _new_link(self, slot: int, other: str, terms: Terms) -> WireLink:
        link = WireLink(slot, other, terms)
        self._parameters.write(link)
        return link

    def _announce(self, link: WireLink, now: float) -> None:
        self._parameters.write(link)
        self._heartbeat(link, now)

    # Receiving

    def _admit(self, link: WireLink, header: Header, body: bytes, now: float) -> bool:
        """Deal with all but the next message of a healthy connection. True if it still counts."""
        _, kind, sender, receiver, sequence, theirs, _ = header
        if not link.reachable:
            return False
        if sender == link.incarnation and sequence <= link.received:
            self._journal.reject(now, link.id, "a repeated or overtaken message")
            return False
        restarted = sender != link.incarnation
        has_gap = restarted or sequence != link.received + 1
        was_mutual, ours = link.mutual, link.connection
        adopted = kind == HEARTBEAT and self._parameters.hear(link, sender, body)
        link.incarnation, link.received, link.heard_at = sender, sequence, now
        link.mutual = receiver == self._incarnation
        if link.stated == (sender, link.latest.version):  # the two ends agree on the terms
            is_up, reweighed = link.mutual and link.latest.weight > 0, link.terms != link.latest
        else:  # the connection may go on with its old terms, but no new one can begin
            is_up, reweighed = link.mutual and link.up and not has_gap and theirs <= ours, False
        ends_ours = link.up and (restarted or reweighed or not is_up)
        spoils_theirs = link.mutual and (has_gap or (kind != HEARTBEAT and not is_up))
        link.connection = max(ours + ends_ours, theirs + spoils_theirs)
        is_new = link.connection != ours
        if adopted or is_new or not (was_mutual and link.mutual):
            self._heartbeat(link, now)
        changes: list[Change] = []
        if is_up and (is_new or not link.up):
            changes.append(self.connect(link))
        elif link.up and not is_up:
            reason = "restarted" if restarted else NOT_HEARD
            is_unlinked = reweighed and not link.latest.weight
            changes.append(self.disconnect(link, UNLINKED if is_unlinked else reason))
        if changes or adopted:
            self.user.links_changed(changes, now)
        return link.up and (theirs == link.connection or kind == HEARTBEAT)

    def _hear_heartbeat(self, link: WireLink, tick: float, now: float) -> None:
        link.acknowledged = int(abs(tick))
        if tick < 0:
            self._heartbeat(link, now)
        elif now > self.check_at - self._interval_s / 2:
            # Idle nodes fall into step, and then take all their heartbeats in one wake-up.
            self.check_at = min(self.check_at, now)
            self.deadline = min(self.deadline, now)

    def _hear_frame(self, link: WireLink, kind: int, tick: float, body: bytes, now: float) -> None:
        frames = link.frames = link.frames or Frames()
        if kind == FRAME_TAKEN:
            frames.confirmed()
            return self._send_frames(link, frames, now)
        try:
            whole = None if link.mail is NOWHERE else frames.take(body)
        except PeerError as error:
            return self._refuse(link, str(error), now)
        self._send(link, FRAME_TAKEN, 0.0, now)
        if whole:
            self.take(link, (whole[0], tick, whole[1], now), now)

    # Ending connections

    def _refuse(self, link: WireLink, reason: str, now: float) -> None:
        """End a connection on which the neighbour has broken the rules."""
        self._journal.reject(now, link.id, reason)
        self._drop([link], reason, now)

    def _drop(self, links: Sequence[WireLink], reason: str, now: float) -> None:
        changes = []
        for link in links:
            if link.up:
                link.connection += 1
                changes.append(self.disconnect(link, reason))
            link.mutual, link.incarnation = False, 0
            self._heartbeat(link, now)  # if only this direction failed, the other end must learn it
        if changes:
            self.user.links_changed(changes, now)

    def _check(self, now: float) -> None:
        """Drop the links that have timed out, and send the heartbeats that are due."""
        timeout_s, interval_s = self.owner.settings.link_timeout_s, self._interval_s
        self._lag_s = max(now - self.check_at, min(self._lag_s / 2, timeout_s / 4))
        patience_s = timeout_s + LAG_STRETCH * self._lag_s
        heard = [link for link in self.all if link.incarnation]
        self._drop([link for link in heard if now >= link.heard_at + patience_s], SILENT, now)
        for link in self.all:
            if now >= link.sent_at + interval_s / 2:  # early, so that one wake-up serves all
                self._heartbeat(link, now)
        self.check_at = min(
            [now + interval_s]
            + [link.sent_at + interval_s for link in self.all if link.reachable]
            + [link.heard_at + patience_s for link in heard if link.incarnation]
        )
