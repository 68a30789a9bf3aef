"""Invitations: how a node knows a neighbour that `ohmesh link` gave it, even after a restart.

A node's config cannot be changed everywhere, so the neighbour does the remembering. It holds an
*invitation*: the node's guest key, with which it may connect, and a seal (an HMAC) on its own id,
address and key. The node derives both from its secret key. Each connection opens with a *greeting*:
that invitation, and one for the way back.
"""

from __future__ import annotations

import hmac
import json
from functools import cached_property
from typing import Any, NamedTuple

import msgpack
from zmq.utils import z85

from ..protocol.requests import Contact
from ..protocol.wire import PeerError, unpack
from .config import Neighbour, check_key
from .dialer import KeyPair


def check_contact(contact: Contact) -> Contact:
    """Raises ConfigError for an id, an address or a key that no config could have."""
    Neighbour(contact.id, 1, contact.address, contact.public_key)
    return contact


class Invitation(NamedTuple):
    """What lets its holder call a node whose config does not name it."""

    holder: Contact
    seal: bytes
    guest_secret: str

    @classmethod
    def checked(cls, fields: Any) -> Invitation:
        holder, seal, guest_secret = fields
        check_key("the guest key", guest_secret)
        return cls(check_contact(Contact(*holder)), seal, guest_secret)


class Invitations:
    """Issues and checks one node's invitations, from its secret key alone."""

    def __init__(self, secret_key: str) -> None:
        self._secret = secret_key.encode()

    @cached_property
    def guest(self) -> KeyPair:
        return KeyPair.of(z85.encode(self._digest("guest")).decode())

    def issue(self, holder: Contact) -> Invitation:
        return Invitation(holder, self._digest(holder), self.guest.secret)

    def greeting(self, host: Contact, held: Invitation) -> bytes:
        return bytes(msgpack.packb([held, self.issue(host)]))

    def read_greeting(self, data: bytes) -> tuple[Contact, Invitation]:
        """Who calls, and the invitation with which to call back. Raises PeerError unless this node
        sealed the caller's."""
        try:
            shown, given = map(Invitation.checked, unpack(data))
            if hmac.compare_digest(shown.seal, self._digest(shown.holder)):
                return shown.holder, given
        except (TypeError, ValueError):
            pass
        raise PeerError("a guest without a valid invitation")

    def _digest(self, text: object) -> bytes:
        return hmac.digest(self._secret, json.dumps(text).encode(), "sha256")
