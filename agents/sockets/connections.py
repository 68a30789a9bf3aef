"""A node's outgoing connections, one for each link: dialled, watched and dialled again."""

from __future__ import annotations

import selectors
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from math import inf
from typing import TYPE_CHECKING

import zmq

from ..protocol.links.link import Terms
from ..protocol.links.wire_links import WireLinks
from ..protocol.requests import Contact
from ..protocol.wire import PeerError
from .config import NodeConfig
from .dialer import Dialer, KeyPair
from .file_limit import node_descriptors, raise_descriptor_limit

if TYPE_CHECKING:
    from .invitations import Invitation, Invitations

MAX_LINKS_ADDED = 1000


class Connections:
    """The Dialer of each of a node's links. It also adds links, by invitation."""

    def __init__(
        self,
        links: WireLinks,
        config: NodeConfig,
        context: zmq.Context[zmq.Socket[bytes]],
        selector: selectors.BaseSelector,
        now: Callable[[], float],
    ) -> None:
        self.dialers: list[Dialer] = []
        """Each link's dialer, by slot."""
        self.redial_at = 0.0
        """When `redial` should next be called."""
        self._links, self._config, self._now = links, config, now
        self._context, self._selector = context, selector
        self._due_at: dict[int, float] = {}
        self._greetings: dict[int, bytes] = {}
        by_id, keys = {n.id: n for n in config.neighbours}, KeyPair.of(config.secret_key)
        for link in links.all:
            self._add(keys, by_id[link.id].address, by_id[link.id].public_key)

    @cached_property
    def invitations(self) -> Invitations:
        """The node's invitations. They are loaded late, since hashing brings in a library that
        would add to every node's memory."""
        from .invitations import Invitations

        return Invitations(self._config.secret_key)

    def invite(self, contact: Contact) -> Invitation:
        from .invitations import check_contact

        return self.invitations.issue(check_contact(contact))

    def accept(self, contact: Contact, invitation: object) -> None:
        from .invitations import Invitation, check_contact

        self._join(check_contact(contact), Invitation.checked(invitation))

    def greet(self, greeting: bytes) -> int:
        """Check a guest's greeting, and add a link to it if there is none. Returns the link's
        slot."""
        return self._join(*self.invitations.read_greeting(greeting))

    def redial(self, now: float, is_starting: bool) -> None:
        """Dial again each neighbour that has been out of touch for a whole timeout."""
        timeout_s = self._config.settings.link_timeout_s
        self.redial_at = inf
        for link, dialer in zip(self._links.all, self.dialers, strict=True):
            if link.mutual:
                self._due_at.pop(link.slot, None)
                if not link.up:  # its loss would be no event, and so bring no call of this
                    self.redial_at = min(self.redial_at, now + timeout_s)
                continue
            # At start-up a neighbour may just be slow, and another handshake would not help it.
            # But a name that leads to nobody may have been given an old address.
            just_slow = is_starting and (link.reachable or not dialer.has_name)
            if link.slot not in self._due_at or (dialer.socket is not None and just_slow):
                self._due_at[link.slot] = now + timeout_s
            elif now >= min(dialer.retry_at, self._due_at[link.slot]):
                self._links.set_reachable(link.slot, False, now)
                dialer.dial(now)
                # There is no socket during a name look-up. Keeping one for longer than that took
                # makes sure that the two ends are connected at the same time.
                self._due_at[link.slot] = now + timeout_s + dialer.lookup_s
            self.redial_at = min(self.redial_at, dialer.retry_at, self._due_at[link.slot])

    def close(self) -> None:
        for dialer in self.dialers:
            dialer.close()

    def _join(self, other: Contact, held: Invitation) -> int:
        links = self._links.all
        if known := self._links.by_id.get(other.id):
            return known.slot
        if len(links) >= len(self._config.neighbours) + MAX_LINKS_ADDED:
            raise PeerError(f"more than {MAX_LINKS_ADDED} added links")
        try:
            raise_descriptor_limit(node_descriptors(len(links) + 1))
        except ValueError as error:
            raise PeerError(str(error)) from None
        slot = self._links.add(other.id, Terms()).slot
        self._greetings[slot] = self.invitations.greeting(other, held)
        self._add(KeyPair.of(held.guest_secret), other.address, other.public_key)
        return slot

    def _add(self, keys: KeyPair, address: str, public_key: str) -> None:
        slot = len(self.dialers)
        on_signal = partial(self._check, slot)
        # A neighbour only ever answers the handshake.
        dialer = Dialer(self._context, self._selector, keys, address, public_key, on_signal, 1024)
        self.dialers.append(dialer)
        self._due_at[slot] = self.redial_at = 0.0

    def _check(self, slot: int) -> None:
        dialer, link = self.dialers[slot], self._links.all[slot]
        writable = dialer.writable()
        if writable and slot in self._greetings and not link.reachable and dialer.socket:
            with suppress(zmq.Again):
                dialer.socket.send(self._greetings[slot], zmq.NOBLOCK)
        self._links.set_reachable(slot, writable, self._now())
