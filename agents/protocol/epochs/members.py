"""The ids of a whole component, which only those who need them gather."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import msgpack

from ..links.link import node_order
from ..wire import DISCOVER, MAX_BODY_BYTES, MAX_ID_CHARS, MAX_MEMBERS, PeerError
from .neighbourhood import Neighbourhood
from .tree import Tree

_MOST_BYTES = MAX_MEMBERS * (4 * MAX_ID_CHARS + 3)
_NOT_IDS = "not a list of the members' ids"


@dataclass(frozen=True)
class Members:
    """A component's ids in the agreed order, and the place of each."""

    ids: Sequence[str]
    place: Mapping[str, int]


async def gather_members(tree: Tree) -> Members:
    """Pass all ids up the tree, and down again in their order. Every member must call it."""
    net, packed = tree.net, msgpack.packb(tree.net.id)
    for child in tree.children:
        packed += await _receive(net, child)
    if tree.parent is not None:
        _send(net, tree.parent, packed)
        packed = await _receive(net, tree.parent)
    members = _read(packed)
    if len(members.ids) != tree.n or not members.place.keys() >= {net.id, *net.neighbours}:
        raise PeerError(_NOT_IDS, net.neighbours[tree.parent or 0])
    if tree.parent is None:
        packed = b"".join(map(msgpack.packb, members.ids))
    for child in tree.children:
        _send(net, child, packed)
    await net.flush()
    return members


def _send(net: Neighbourhood, j: int, packed: bytes) -> None:
    """Send ids in as many messages as they need. The tick of each but the last is 1."""
    for start in range(0, len(packed), MAX_BODY_BYTES):
        end = start + MAX_BODY_BYTES
        net.send_bytes(j, DISCOVER, packed[start:end], float(end < len(packed)))


async def _receive(net: Neighbourhood, j: int) -> bytes:
    packed = b""
    while len(packed) <= _MOST_BYTES:
        packed += await net.receive_bytes(j, DISCOVER)
        if not net.tick_heard:
            return packed
    raise PeerError(_NOT_IDS, net.neighbours[j])


@lru_cache(maxsize=2)  # simulated nodes can share the one list, which nothing changes
def _read(packed: bytes) -> Members:
    """The members in a run of msgpack strings; none if it holds anything else."""
    unpacker = msgpack.Unpacker(
        max_buffer_size=len(packed) + 1, max_array_len=0, max_map_len=0, max_ext_len=0
    )
    unpacker.feed(packed)
    try:
        found = set(unpacker)
    except (ValueError, TypeError, msgpack.UnpackException):
        found = set()
    sound = all(isinstance(name, str) and len(name) <= MAX_ID_CHARS for name in found)
    ids = tuple(sorted(found, key=node_order)) if sound else ()
    return Members(ids, {name: k for k, name in enumerate(ids)})
