"""The simulator's own links. They hand a message to its receiver as it is, with no header, and send
no heartbeats: the network between them works out what those would have shown."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import inf
from typing import TYPE_CHECKING

from ....agents.protocol.links.interface import Links, Owner
from ....agents.protocol.links.link import Link, Message, Outgoing, Terms
from .simulation import Host

if TYPE_CHECKING:
    from .direct_network import DirectNetwork


class DirectLink(Link):
    __slots__ = (
        *("dials_at", "first_wave", "has_lost", "held", "host", "host_index", "is_clear"),
        *("links", "peer", "times_out_at"),
    )
    peer: DirectLink
    """The other end of the connection."""

    def __init__(self, slot: int, neighbour: str, terms: Terms, links: DirectLinks) -> None:
        super().__init__(slot, neighbour, terms)
        self.links, self.host, self.host_index = links, links.host, links.host.index
        self.is_clear = False
        """Whether the next message is known to get through, so that nothing need be checked."""
        self.first_wave = 0
        """The messages of earlier waves were sent on an earlier connection."""
        self.has_lost = False
        """Whether a cut has taken a message of this connection, or would have taken a heartbeat."""
        self.held: list[Message] = []
        """What has arrived while the node is paused."""
        self.times_out_at = inf
        self.dials_at = -inf
        """No connection begins before this moment."""


class DirectLinks(Links[DirectLink]):
    def __init__(
        self, owner: Owner, edges: Mapping[str, Terms], host: Host, network: DirectNetwork
    ) -> None:
        self.host, self._network = host, network
        self._last_wave = 0
        super().__init__(owner, edges)

    def probe(self, now: float) -> Sequence[int]:
        return ()

    def has_proved(self, link: DirectLink, probe: Sequence[int]) -> bool:
        return self._network.works(link)

    def written(self, link: DirectLink) -> int:
        """The last wave with any message of this node. Waves arrive in the order of their
        numbers."""
        return self._last_wave

    def received(self, link: DirectLink) -> int:
        return self._network.last_delivered if self._network.works(link) else -1

    def _new_link(self, slot: int, other: str, terms: Terms) -> DirectLink:
        return DirectLink(slot, other, terms, self)

    def _transmit(self, outgoing: Sequence[Outgoing], now: float) -> None:
        network = self._network
        if network.wave_sent_at != now:
            network.open_wave(now)
        network.wave += outgoing
        self._last_wave = network.last_wave

    def _announce(self, link: DirectLink, now: float) -> None:
        self._network.review_soon(self.host, [link.id])
