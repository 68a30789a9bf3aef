"""The layer of links, which knows nothing of epochs or jobs.

To each neighbour there is at most one *connection* at a time. It comes up, carries messages in
order and without loss, and goes down. A lost message or a new weight ends it, and the next begins
at once. No message crosses from one connection into another, and neither end can be in the next
without having been told that the last has ended. Only its last messages may fail to arrive.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import inf
from typing import Generic, NamedTuple, Protocol, TypeVar

from ..events import Gap, LinkDown, LinkUp, PeerEvent, WeightChanged
from ..journal import Journal
from ..settings import Settings
from ..wire import CREDIT, END_OF_TURN, FIRST_MAIL_KIND, MARK
from .delays import Delays
from .link import NO_INBOXES, NOWHERE, TURNS_PER_RECEIPT, Link, Message, Outgoing, Terms, node_order

HEARTBEAT_SHARE = 0.4
"""The time between heartbeats, as a share of the link timeout. One may be lost or late without
killing the link."""
UNLINKED = "unlinked"
NOT_HEARD = "does not hear this node"

L = TypeVar("L", bound=Link)


class Change(NamedTuple):
    """A link's connection has ended, or begun, or both."""

    link: Link
    event: PeerEvent


class LinkUser(Protocol):
    """The layer above the links. It finds all other messages in the inboxes that it has given to
    `Link.deliver_to`."""

    def links_changed(self, changes: Sequence[Change], now: float) -> None:
        """A new connection has no inboxes yet. With no change, some link's `latest` is new."""

    def hear_mark(self, link: Link, number: float, now: float) -> None:
        """The neighbour has called `Links.mark`. What it sent since has yet to be delivered."""


class Owner(NamedTuple):
    """The node whose links they are."""

    id: str
    incarnation: int
    """This life's number: not zero, and different after each restart."""
    settings: Settings
    shared: Mapping[str, object]
    """What must be the same at both ends of a link."""
    journal: Journal


class Links(ABC, Generic[L]):
    """All links of one node. There is no I/O and no clock here: a driver hands in the time."""

    user: LinkUser

    def __init__(self, owner: Owner, edges: Mapping[str, Terms]) -> None:
        self.owner = owner
        self.all: list[L] = []
        """Every link that the node has had in this life, by slot."""
        self.by_id: dict[str, L] = {}
        self.delays = Delays(owner.id, owner.settings)
        self.deadline = inf
        """When `wake` is next due."""
        for other in sorted(edges, key=node_order):
            self.add(other, edges[other])

    # For the layer above

    def send(self, outgoing: Sequence[Outgoing], now: float) -> None:
        """Send messages on links that are up."""
        if not self.delays.active:
            return self._transmit(outgoing, now)
        for links, kind, tick, body in outgoing:
            for link in links:
                self.delays.hold(link, kind, tick, body, now)
        self.deadline = min(self.deadline, self.delays.due_at)

    def mark(self, links: Sequence[L], number: float, now: float) -> None:
        """Drop what has yet to leave on these links, and send each neighbour this number."""
        self._withdraw(links)
        self._send_upkeep(links, MARK, number, now)

    # For the driver

    def wake(self, now: float) -> None:
        """Call once `deadline` has come, after handing over the messages that are waiting."""
        if now >= self.delays.due_at:
            self._transmit(self.delays.release(now), now)
        self.deadline = self.delays.due_at

    # For the operator

    def add(self, other: str, terms: Terms) -> L:
        link = self.by_id[other] = self._new_link(len(self.all), other, terms)
        self.all.append(link)
        return link

    def propose(self, link: L, terms: Terms, now: float) -> None:
        """Adopt these, if they are newer. The connection goes on until the other end has too."""
        if terms.version > link.latest.version:
            link.latest = terms
            self._announce(link, now)
            self.user.links_changed((), now)

    def slow_down(self, seconds: float, now: float) -> None:
        self.delays.slow_down(seconds, now)
        self.deadline = min(self.deadline, self.delays.due_at)

    def has_unsent(self) -> bool:
        """Whether messages that were given to `send` are still at this node."""
        return bool(self.delays.held)

    @abstractmethod
    def probe(self, now: float) -> Sequence[int]:
        """Test every link. Returns what `has_proved` needs."""

    @abstractmethod
    def has_proved(self, link: L, probe: Sequence[int]) -> bool:
        """Whether the link has worked both ways since that probe."""

    @abstractmethod
    def written(self, link: L) -> int:
        """A number that never falls. Once the other end's `received` has reached it, all that has
        left on this link has arrived."""

    @abstractmethod
    def received(self, link: L) -> int: ...

    # For each kind of links

    @abstractmethod
    def _new_link(self, slot: int, other: str, terms: Terms) -> L: ...

    @abstractmethod
    def _transmit(self, outgoing: Sequence[Outgoing], now: float) -> None:
        """Put messages on their way, with no further delay."""

    @abstractmethod
    def _announce(self, link: L, now: float) -> None:
        """See that the other end learns of the link's latest terms."""

    def _withdraw(self, links: Sequence[L]) -> None:
        self.delays.drop(links)

    def connect(self, link: L) -> Change:
        """Begin a connection on the latest terms, in place of any that there is."""
        event: PeerEvent = LinkUp(peer=link.id)
        if link.up and link.terms == link.latest:
            event = Gap(peer=link.id)
        elif link.up:
            event = WeightChanged(peer=link.id, conductance=link.latest.weight)
        self._end_connection(link)
        link.up, link.terms = True, link.latest
        return Change(link, event)

    def disconnect(self, link: L, reason: str) -> Change:
        self._end_connection(link)
        return Change(link, LinkDown(peer=link.id, reason=reason))

    def take(self, link: L, message: Message, now: float) -> None:
        """Deliver the next message of a connection. The sender's job limits how much mail there
        is."""
        kind, tick, _, _ = message
        if kind < FIRST_MAIL_KIND:
            return link.ordered.append(message)
        if kind == MARK:
            return self.user.hear_mark(link, tick, now)
        if kind == CREDIT:
            return (link.receipts if tick else link.credits).append(message)
        mail = link.mail
        if tick and not tick % TURNS_PER_RECEIPT and mail is not NOWHERE:
            self._send_upkeep([link], CREDIT, tick, now)
        if kind == END_OF_TURN and mail:
            with suppress(IndexError):  # a step may take the last entry at any moment
                if mail[-1][0] == END_OF_TURN:
                    mail[-1] = message  # it implies all earlier ends
                    return
        mail.append(message)

    def _send_upkeep(self, links: Sequence[L], kind: int, tick: float, now: float) -> None:
        self._transmit([(links, kind, tick, b"")], now)
        self.owner.journal.current.by_kind[kind] += len(links)

    def _end_connection(self, link: L) -> None:
        if link.up:
            link.up = False
            link.deliver_to(NO_INBOXES)
            self._withdraw([link])
