"""Every message that neighbours exchange, and its bytes."""

from __future__ import annotations

import struct
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Buffer = bytes | memoryview

VERSION = 1
MAX_MESSAGE_BYTES = 2 << 20
MAX_PAYLOAD_BYTES = 1 << 30
"""The most that a user's algorithm may send at once. It then travels in frames."""
MAX_FRAMED_BYTES = MAX_PAYLOAD_BYTES + (1 << 20)
"""That, with room to describe it."""
MAX_ID_CHARS = 200
MAX_MEMBERS = 100_000
MAX_COUNTER = 1 << 62
"""Connection and sequence numbers stay below this, so that adding one always fits the header."""

HEARTBEAT = 0  # keeps an idle link alive, shows a lost last message, and states its parameters
# Counted as overhead:
DISCOVER = 1  # the building of a tree, or members' ids; its reader checks its bytes
SETUP = 2  # what neighbours swap once, before a method starts
CHECK = 3  # a row of X, at a checkpoint
TOTAL = 4  # partial totals up the tree, or the totals down it
# Counted as the method's own:
STATE_COPY = 5  # a node's state, to the neighbour whose tick comes first
STEP = 6  # what a wake-up produced, with the sender's next tick
ROUND = 7  # one round of a synchronous method
PRODUCT = 8  # like TOTAL, for a method's inner products
# For users' algorithms. Their bodies are bytes, which the job checks:
AGREE = 9  # a checkpoint, or the start of a clock
SHARE = 10  # a sum or a maximum
# These are read apart from the others, so that a sum can overtake them:
END_OF_TURN = 11  # the sender's turn is over; the tick is that turn's number, from 1
MAIL = 12  # what `send` was given; with a tick, also an END_OF_TURN
VECTOR = 13  # MAIL that is a float64 vector, and so needs no label
CREDIT = 14  # more mail has been read; with a tick, the end of that turn has arrived
# What `Links.mark` sends, with its number as the tick:
MARK = 15
# These carry a message that is too large for one, as frames.py says:
FRAME = 16
FRAME_TAKEN = 17
KINDS = 18
MAIL_KINDS = (MAIL, VECTOR)
FRAMED_KINDS = (AGREE, SHARE, *MAIL_KINDS)
FIRST_METHOD_KIND, FIRST_RAW_KIND, FIRST_MAIL_KIND = STATE_COPY, AGREE, END_OF_TURN
OVERHEAD_KINDS = (DISCOVER, SETUP, CHECK, TOTAL, AGREE, END_OF_TURN)
METHOD_KINDS = (STATE_COPY, STEP, ROUND, PRODUCT, SHARE, *MAIL_KINDS)
UPKEEP_KINDS = (HEARTBEAT, CREDIT, MARK)

Header = tuple[int, int, int, int, int, int, float]
"""A message's header: version, kind, sender's incarnation, receiver's incarnation as the sender
knows it or 0, sequence number on the link, number of the connection, tick. It is a plain tuple, as
one is made for every message."""

NOTHING: Vector = np.empty(0)

_HEADER = struct.Struct("<BB6xQQQQd")
REALS = np.dtype("<f8")
# The top byte of a float64 shows whether it is below 2^769, about 3e231, which leaves room for
# sums of squared conductances. Looking at those bytes finds NaNs and infinities for less than any
# NumPy call costs: this table turns the sane ones, and no others, into ASCII.
SANITY = bytes(0 if top & 0x7F < 0x70 else 0xFF for top in range(256))
HEADER_BYTES = _HEADER.size
_FIRST_TOP_BYTE = HEADER_BYTES + 7
MAX_BODY_BYTES = MAX_MESSAGE_BYTES - HEADER_BYTES

_unpack_header = _HEADER.unpack_from
pack_header = _HEADER.pack


class PeerError(Exception):
    """A peer sent what the protocol does not allow. Never a fault of this node."""


class Unsendable(BaseException):
    """A neighbour would refuse this message of ours. It is no Exception, since it may pass through
    a user's code."""


def pack_vector(vector: Vector, tick: float = 0.0) -> bytes:
    """The body of a message of numbers. Raises Unsendable."""
    data = (vector if vector.dtype is REALS else vector.astype(REALS)).tobytes()
    if tick - tick or not data[7::8].translate(SANITY).isascii():
        raise Unsendable(
            "the numbers overflowed: bring the weights, or the data, nearer to each other"
        )
    if len(data) > MAX_BODY_BYTES:
        raise Unsendable(
            f"a message passed the limit of {MAX_MESSAGE_BYTES >> 20} MiB: use a smaller problem"
        )
    return data


def read_header(data: bytes) -> Header:
    """A message's header. Raises PeerError for a bad header or body. The body becomes an array only
    when it is used, with others, in one go."""
    size = len(data)
    if size < HEADER_BYTES or size > MAX_MESSAGE_BYTES:
        raise PeerError(f"a message of {size} bytes")
    header: Header = _unpack_header(data)
    version, kind, sender, _, sequence, connection, tick = header
    if version != VERSION:
        raise PeerError(f"wire version {version}; this node speaks {VERSION}")
    if kind >= KINDS or not sender or sequence | connection >= MAX_COUNTER:
        raise PeerError("a header out of range")
    if tick - tick:
        raise PeerError("a tick that is not finite")
    if kind >= FIRST_RAW_KIND or kind == DISCOVER:
        pass
    elif size & 7:
        raise PeerError("a vector cut short")
    elif not data[_FIRST_TOP_BYTE::8].translate(SANITY).isascii():
        raise PeerError("a number that is not finite, or is absurdly large")
    return header


def unpack(data: Buffer) -> Any:
    """Read msgpack that came from the network."""
    try:
        return msgpack.unpackb(data, max_array_len=MAX_MEMBERS, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise PeerError(f"unreadable msgpack ({type(error).__name__})") from None
