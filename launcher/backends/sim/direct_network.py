"""The network between the simulator's own links: it delivers messages, and ends and begins
connections.

All messages take the same time. So those that leave at one moment are a *wave*, which is delivered
in one go, before any of its receivers takes a step. Whenever a fault touches a link, the network
*reviews* it one latency later, and again when a silence would time out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from math import inf, nan
from typing import cast

from ....agents.protocol.events import CONNECTION_CLOSED, SILENT
from ....agents.protocol.links.interface import HEARTBEAT_SHARE, NOT_HEARD, UNLINKED, Change, Owner
from ....agents.protocol.links.link import Message, Outgoing, Terms
from ....agents.protocol.wire import FIRST_MAIL_KIND, MAIL_KINDS, MARK, Buffer
from ...model.plan import Plan
from .direct_links import DirectLink, DirectLinks
from .simulation import LATENCY_S, LONGEST_DIAL_S, Host, Simulation
from .user_code import UserCode

_Sent = tuple[Sequence[DirectLink], int, float, Buffer]
Pair = tuple[Host, Host]
Changes = dict[DirectLinks, list[Change]]


class DirectNetwork(Simulation):
    def __init__(self, plan: Plan, user_code: UserCode | None = None) -> None:
        self.wave: list[Outgoing] = []
        self.wave_sent_at = nan
        """When the messages of `wave` left; NaN if it takes no more."""
        self.last_wave = self.last_delivered = 0
        """The numbers of the latest wave that has left, and of the latest that has arrived."""
        self._links: dict[Host, DirectLinks] = {}
        """Those of each host's latest life."""
        self._added: dict[str, dict[str, None]] = defaultdict(dict)
        """For each node, the neighbours that the plan's graph does not give it."""
        super().__init__(plan, user_code)
        self._in_order = list(self.hosts.values())
        edges = [(self.hosts[u], self.hosts[v]) for u, v, _ in plan.graph.edges]
        self.later(LATENCY_S, partial(self._review, edges))

    # Messages

    def open_wave(self, now: float) -> None:
        self.wave, self.wave_sent_at = [], now
        self.last_wave += 1
        self.later(LATENCY_S, partial(self._deliver, self.wave, self.last_wave))

    def _deliver(self, wave: list[Outgoing], number: int) -> None:
        if number == self.last_wave:
            self.wave, self.wave_sent_at = [], nan
        now, self.last_delivered = self.now, number
        receivers: set[int] = set()
        for links, kind, tick, body in cast("list[_Sent]", wave):
            message = kind, tick, body, now
            is_mail = kind in MAIL_KINDS and not tick
            for link in links:
                if not (end := link.peer).is_clear and not self._gets_through(end, message, number):
                    continue
                if is_mail:
                    end.mail.append(message)
                elif kind < FIRST_MAIL_KIND:
                    end.ordered.append(message)
                else:
                    end.links.take(end, message, now)
                    if kind == MARK:
                        self.attend(end.host)
                receivers.add(end.host_index)
        self.effort += len(wave)
        wave.clear()
        # In the order in which they were made, and so lie in memory: the caches then miss less.
        self.compute(map(self._in_order.__getitem__, sorted(receivers)))

    def _gets_through(self, end: DirectLink, message: Message, wave: int) -> bool:
        if not (end.up and self._is_alive(end)) or wave < end.first_wave:
            return False
        if end.has_lost or self._is_cut(end.peer.host, end.host):
            end.has_lost = True
        elif end.host.is_paused:
            end.held.append(message)
        else:
            end.is_clear = True
        return end.is_clear

    def works(self, link: DirectLink) -> bool:
        """Whether a link's connection would carry a message each way now, and has lost none."""
        return all(
            end.up and self._is_alive(end) and not end.has_lost and not self._is_silent(end)
            for end in (link, link.peer)
        )

    def _is_alive(self, end: DirectLink) -> bool:
        return end.host.node is not None and end.host.node.links is end.links

    def _is_silent(self, end: DirectLink) -> bool:
        return end.peer.host.is_paused or self._is_cut(end.peer.host, end.host)

    def _is_cut(self, sender: Host, receiver: Host) -> bool:
        return any(
            one.control is not None and other.id in one.control.blocked
            for one, other in ((sender, receiver), (receiver, sender))
        )

    # Faults

    def _make_links(self, host: Host, owner: Owner, edges: Mapping[str, Terms]) -> DirectLinks:
        self._links[host] = DirectLinks(owner, edges, host, self)
        return self._links[host]

    def _call(self, host: Host, name: str) -> None:
        self._added[host.id][name] = self._added[name][host.id] = None
        if name not in self._links[host].by_id:
            self._links[host].add(name, Terms())
            self.review_soon(host, [name])

    def _disturbed(self, host: Host) -> None:
        for link in self._links[host].all:
            link.is_clear = False
            if link.up:
                link.peer.is_clear = False
            if host.is_paused:  # it is no judge of a silence that it sleeps through
                link.times_out_at = inf
            elif host.node is not None:
                held, link.held = link.held, []
                for message in held:
                    link.links.take(link, message, self.now)
        self.review_soon(host, [*self.plan.graph.neighbours[host.id], *self._added[host.id]])

    def _restarted(self, host: Host) -> None:
        self.review_soon(host, self._added[host.id])
        for link in self._links[host].all:
            delay_s = self._random.uniform(LATENCY_S, LONGEST_DIAL_S)
            link.dials_at = self.now + delay_s
            self.review_soon(host, [link.id], delay_s)

    def review_soon(self, host: Host, others: Iterable[str], delay_s: float = LATENCY_S) -> None:
        self.later(delay_s, partial(self._review, [(host, self.hosts[name]) for name in others]))

    def _review(self, pairs: Sequence[Pair]) -> None:
        """End the connections between these hosts that are over, and begin those that can be."""
        changes: Changes = defaultdict(list)
        for a, b in pairs:
            for own, other in (a, b), (b, a):
                end = self._links[own].by_id.get(other.id)
                if end and end.up and _runs(own) and (reason := self._why_over(end)):
                    end.is_clear = False
                    changes[end.links].append(end.links.disconnect(end, reason))
                    self.review_soon(own, [other.id])  # for the other end to learn of it
            if _runs(a) and _runs(b) and not (self._is_cut(a, b) or self._is_cut(b, a)):
                self._agree(self._links[a], self._links[b], changes)
        for links in sorted(changes, key=lambda own: own.host.index):
            links.user.links_changed(changes[links], self.now)
            self.attend(links.host)

    def _why_over(self, end: DirectLink) -> str:
        """Why this end finds that its connection is over; empty if it does not, or not yet."""
        if not self._is_alive(end.peer):
            return CONNECTION_CLOSED
        if not self._is_silent(end):
            end.times_out_at = inf
            return "" if end.peer.up else NOT_HEARD
        if end.times_out_at == inf:
            timeout_s = self.plan.settings.link_timeout_s
            end.times_out_at = self.now + timeout_s
            self.review_soon(end.host, [end.id], timeout_s)
            self.later(HEARTBEAT_SHARE * timeout_s, partial(self._miss_heartbeat, end))
        return SILENT if self.now >= end.times_out_at else ""

    def _miss_heartbeat(self, end: DirectLink) -> None:
        end.has_lost |= self._is_cut(end.peer.host, end.host)

    def _agree(self, a: DirectLinks, b: DirectLinks, changes: Changes) -> None:
        """Give two nodes that hear each other the newer terms, and a sound connection on those."""
        if b.host.id not in a.by_id and a.host.id not in b.by_id:
            return
        one, other = ends = [
            own.by_id.get(to.host.id) or own.add(to.host.id, Terms())
            for own, to in ((a, b), (b, a))
        ]
        if self.now < max(one.dials_at, other.dials_at):
            return
        for own, theirs in (one, other), (other, one):
            if theirs.latest.version > own.latest.version:
                own.latest = theirs.latest._replace(shift=0.0 - theirs.latest.shift)
        if all(end.up and end.terms == end.latest and not end.has_lost for end in ends):
            return
        self.wave_sent_at = nan
        for end, peer in (one, other), (other, one):
            own_changes, end.is_clear = changes[end.links], False
            if end.latest.weight:
                own_changes.append(end.links.connect(end))
                end.peer, end.incarnation = peer, peer.links.owner.incarnation
                end.first_wave, end.has_lost, end.times_out_at = self.last_wave + 1, False, inf
            elif end.up:
                own_changes.append(end.links.disconnect(end, UNLINKED))


def _runs(host: Host) -> bool:
    return host.node is not None and not host.is_paused
