"""Every message that neighbours exchange, and its bytes."""

from __future__ import annotations

import struct
from math import isfinite
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

VERSION = 1
MAX_MESSAGE_BYTES = 2 << 20
MAX_ID_CHARS = 200
MAX_MEMBERS = 100_000
MAX_COUNTER = 1 << 62
"""Epochs and sequence numbers stay below this, so that adding one always fits the header."""

HEARTBEAT = 0  # keeps an idle link alive, shows a lost last message, and states the link's terms
# Counted as overhead:
DISCOVER = 1  # the ids just learned; none ends discovery, with tick 1 to the tree parent
SETUP = 2  # what neighbours swap once, before a method starts
CHECK = 3  # a row of X, at a checkpoint
TOTAL = 4  # partial totals up the tree, or the totals down it
# Counted as the method's own:
LOAN = 5  # a node's state, to the neighbour whose tick comes first
STEP = 6  # what a wake-up produced, with the sender's next tick
ROUND = 7  # one round of a synchronous method
PRODUCT = 8  # like TOTAL, for a method's inner products
KINDS = 9
FIRST_METHOD_KIND = LOAN

Packet = tuple[int, int, int, int, int, float, Any]
"""(kind, sender's incarnation, receiver's incarnation as the sender knows it or 0, sequence
number on the link, epoch, tick, body). The body is a list of ids in DISCOVER and a vector
otherwise. A plain tuple, because one is built and taken apart for every message."""

NOTHING: Vector = np.empty(0)

_HEADER = struct.Struct("<BB6xQQQQd")
_REALS = np.dtype("<f8")
# The top byte of a float64 shows whether it is below 2^769, about 3e231, which leaves room for
# sums of squared conductances. Looking at those bytes finds NaNs and infinities for less than any
# NumPy call costs.
_SANE_TOP_BYTES = bytes(top for top in range(256) if top & 0x7F < 0x70)
_MAX_BODY_BYTES = MAX_MESSAGE_BYTES - _HEADER.size

pack_header = _HEADER.pack
"""From VERSION and all of a Packet but its body."""


class PeerError(Exception):
    """A peer sent what the protocol does not allow. Never a fault of this node."""


def pack_body(kind: int, body: Any) -> bytes:
    if kind == DISCOVER:
        return bytes(msgpack.packb(body))
    data: bytes = (body if body.dtype is _REALS else body.astype(_REALS)).tobytes()
    return data


def objection(kind: int, tick: float, body: bytes) -> str:
    """Why a neighbour would refuse this message of ours; empty if it would not."""
    if len(body) > _MAX_BODY_BYTES:
        return f"a message passed the limit of {MAX_MESSAGE_BYTES >> 20} MiB: use a smaller problem"
    if not isfinite(tick) or (kind != DISCOVER and body[7::8].translate(None, _SANE_TOP_BYTES)):
        return "the numbers overflowed: bring the weights, or the data, nearer to each other"
    return ""


def encode(packet: Packet) -> bytes:
    return pack_header(VERSION, *packet[:6]) + pack_body(packet[0], packet[6])


def decode(data: bytes) -> Packet:
    if not _HEADER.size <= len(data) <= MAX_MESSAGE_BYTES:
        raise PeerError(f"a message of {len(data)} bytes")
    version, kind, sender, receiver, sequence, epoch, tick = _HEADER.unpack_from(data)
    if version != VERSION:
        raise PeerError(f"wire version {version}; this node speaks {VERSION}")
    if kind >= KINDS or not sender or sequence >= MAX_COUNTER or epoch >= MAX_COUNTER:
        raise PeerError("a header out of range")
    if not isfinite(tick):
        raise PeerError("a tick that is not finite")
    body: Any
    if kind == DISCOVER:
        body = _decode_ids(data[_HEADER.size :])
    elif len(data) % 8:
        raise PeerError("a vector cut short")
    elif data[_HEADER.size + 7 :: 8].translate(None, _SANE_TOP_BYTES):
        raise PeerError("a number that is not finite, or is absurdly large")
    else:
        body = np.frombuffer(data, _REALS, -1, _HEADER.size)
    return kind, sender, receiver, sequence, epoch, tick, body


def unpack(data: bytes) -> Any:
    """Read msgpack that came from the network."""
    try:
        return msgpack.unpackb(data, max_array_len=MAX_MEMBERS, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise PeerError(f"unreadable msgpack ({type(error).__name__})") from None


def _decode_ids(data: bytes) -> list[str]:
    ids = unpack(data)
    if not isinstance(ids, list) or not all(
        isinstance(name, str) and len(name) <= MAX_ID_CHARS for name in ids
    ):
        raise PeerError("not a list of ids")
    return ids
