"""How an epoch finds its spanning tree, in small messages, with no node learning who the rest are.

The nodes form *pieces* of a tree: at first one each, and later what is left of the last tree. Each
piece is named after its root. In each of Borůvka's phases, a piece hangs itself on the least-named
piece beside it, if that name is less than its own. Two phases at least halve their number.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from ..links.link import node_order
from ..wire import DISCOVER, MAX_MEMBERS, SETUP, PeerError
from .neighbourhood import OUT_OF_TURN, Neighbourhood
from .tree import Tree

MAX_HEIGHT_RATIO = 4
"""A mended tree may be this many times as high as the last breadth-first one. Mended trees grow
higher, and their sums slower."""

# A message has one of these steps, four whole numbers and a name. Its tick is the root's tree id.
_NAME = 0  # the sender's depth, and whether it joins the receiver; the name of its piece
_SURVEY = 1  # a subtree's size, height and mark; the least name beside it
_LEAD = 2  # the way to the piece that ours joins is through the receiver
_WHOLE = 3  # no other piece is left: the size, height and mark, and the receiver's index
_SWEEP = 4  # the sender's depth, its rank in the next sweep, and whether the receiver is its parent
_Message = tuple[int, int, int, int, int, bytes]
_NUMBERS = struct.Struct("<5I")
_NAME_AT = _NUMBERS.size
_NO_NAME = b"\xff"
"""It follows every name."""


class Discovery:
    """Finds each epoch's spanning tree. It lasts as long as the node, and remembers its place in
    the last tree."""

    def __init__(self, incarnation: int) -> None:
        self._incarnation = incarnation
        self._tree_id = 0.0
        self._parent: str | None = None
        self._straight_height = 0
        """The height of the last breadth-first tree."""

    async def run(self, net: Neighbourhood) -> Tree:
        piece = _Piece(net, float((self._incarnation + net.epoch) % 2**52 + 1))
        if net.epoch > 1:
            await piece.recall(self._tree_id, self._parent)
        while not (whole := await piece.survey(self._straight_height)):
            await piece.spread_name()
        if whole.height > MAX_HEIGHT_RATIO * whole.mark:
            whole = await piece.straighten()
            self._straight_height = whole.height
        self._tree_id = piece.tree_id
        self._parent = None if piece.parent is None else net.neighbours[piece.parent]
        await net.flush()
        return Tree(net, whole.n, whole.own_index, piece.parent, piece.children, piece.tree_id)


class _Whole(NamedTuple):
    """What a survey finds, once one piece spans the component."""

    n: int
    height: int
    mark: int
    """The greatest of the numbers that the members gave to the survey."""
    own_index: int


class _Piece:
    """A node's place in one piece of a tree. `parent` and `children` are neighbours' numbers."""

    def __init__(self, net: Neighbourhood, tree_id: float) -> None:
        self.parent: int | None = None
        self.children: list[int] = []
        self.tree_id = tree_id
        """This node's proposal, until the survey of a whole tree brings the root's."""
        self._net, self._name, self._depth = net, _name_of(net.id), 0
        self._outer = dict(enumerate(map(_name_of, net.neighbours)))
        """The neighbours that are in other pieces, and the names of those."""

    async def recall(self, tree_id: float, parent: str | None) -> None:
        """Take up the branches of the last tree that both of their ends still have."""
        net = self._net
        for j, other in enumerate(net.neighbours):
            net.send(j, SETUP, np.array([tree_id, other == parent], dtype=float))
        for j, (their_tree_id, is_child) in enumerate((await net.gather(SETUP, 2)).tolist()):
            if their_tree_id == tree_id and net.neighbours[j] == parent:
                self.parent = j
                del self._outer[j]
            elif their_tree_id == tree_id and is_child:
                self.children.append(j)
                del self._outer[j]
        if self.parent is not None:
            self._take_name(await self._receive(self.parent, _NAME))
        await self.spread_name()

    async def survey(self, mark: int) -> _Whole | None:
        """Add up the piece. If there is another beside it, choose the one to join, take the name
        that results, and return None."""
        least, toward = min(
            ((name, j) for j, name in self._outer.items()), default=(_NO_NAME, None)
        )
        sizes, height = [], self._depth
        for child in self.children:
            _, size, their_height, their_mark, _, name = await self._receive(child, _SURVEY)
            sizes.append(size)
            height, mark = max(height, their_height), max(mark, their_mark)
            if name < least:
                least, toward = name, child
        n, index = 1 + sum(sizes), 0
        if n > MAX_MEMBERS:
            raise PeerError(f"more than {MAX_MEMBERS} members", self._net.neighbours[child])
        if self.parent is None:
            step = _WHOLE if least == _NO_NAME else _LEAD if least < self._name else _NAME
        else:
            self._send(self.parent, _SURVEY, n, height, mark, name=least)
            verdict = await self._receive(self.parent, _WHOLE, _LEAD, _NAME)
            step, everyone, height, mark, index, _ = verdict
            if step == _NAME:
                self._take_name(verdict)
            elif toward is None if step == _LEAD else index + n > everyone:
                raise PeerError(OUT_OF_TURN, self._net.neighbours[self.parent])
            elif step == _WHOLE:
                n, self.tree_id = everyone, self._net.tick_heard
        if step == _LEAD and toward is not None:
            await self._hang_on(toward)
        if step != _WHOLE:
            return None
        first = index + 1
        for child, size in zip(self.children, sizes, strict=True):
            self._send(child, _WHOLE, n, height, mark, first)
            first += size
        return _Whole(n, height, mark, index)

    async def spread_name(self) -> None:
        """Tell the piece's name to the children and across the outer links, and see which of those
        are still outer, and which have become branches."""
        outer, parent, depth, own = self._outer, self.parent, self._depth, self._name
        for j in (*self.children, *outer):
            self._send(j, _NAME, depth, j == parent, name=own)
        self._outer = {}
        for j in outer:
            if j != parent:
                _, _, joins, _, _, name = await self._receive(j, _NAME)
                if joins:
                    self.children.append(j)
                elif name != own:
                    self._outer[j] = name
        self.children.sort()

    async def straighten(self) -> _Whole:
        """Make the whole tree breadth-first: each node's parent is its first neighbour that is
        nearer the root.

        The depths are upper bounds on the distances. A sweep passes them outward and then inward,
        in the order of the nodes' *ranks*, which are their recent depths. So one sweep, of one
        message each way on a link, corrects a path of any length. A few are enough.
        """
        everyone, rank = range(self._net.degree), self._depth
        for j in everyone:
            self._send(j, _SWEEP, rank, rank)
        ranks = [(await self._receive(j, _SWEEP))[2] for j in everyone]
        while True:
            earlier = [j for j in everyone if ranks[j] < rank]
            others = [j for j in everyone if ranks[j] >= rank]
            for j in earlier:
                ranks[j] = (await self._receive(j, _SWEEP))[2]
            if self.parent is not None:
                self.parent = min(earlier, key=ranks.__getitem__, default=self.parent)
                self._depth = min(self._depth, ranks[self.parent] + 1)
            next_rank, self.children = self._depth, []
            for j in others:
                self._send(j, _SWEEP, next_rank, next_rank)
            for j in others:
                _, depth, ranks[j], is_child, _, _ = await self._receive(j, _SWEEP)
                self._depth = min(self._depth, depth + 1)
                if is_child:
                    self.children.append(j)
            for j in earlier:
                self._send(j, _SWEEP, self._depth, next_rank, j == self.parent)
            if (whole := await self.survey(self._depth != rank)) is None:
                raise PeerError(OUT_OF_TURN, self._net.neighbours[self.parent or 0])
            if not whole.mark:
                return whole
            rank = next_rank

    async def _hang_on(self, toward: int) -> None:
        """Make a parent of this neighbour, which is the way to the piece that ours joins."""
        if toward in self.children:
            self.children.remove(toward)
            self._send(toward, _LEAD)
        if self.parent is not None:
            self.children.append(self.parent)
        self.parent = toward
        self._take_name(await self._receive(toward, _NAME))

    def _take_name(self, message: _Message) -> None:
        self._depth, self._name = message[1] + 1, message[5]

    def _send(
        self, j: int, step: int, a: int = 0, b: int = 0, c: int = 0, d: int = 0, name: bytes = b""
    ) -> None:
        self._net.send_bytes(j, DISCOVER, _NUMBERS.pack(step, a, b, c, d) + name, self.tree_id)

    async def _receive(self, j: int, *steps: int) -> _Message:
        data = await self._net.receive_bytes(j, DISCOVER)
        if len(data) >= _NAME_AT:
            step, a, b, c, d = _NUMBERS.unpack_from(data)
            if step in steps and a <= MAX_MEMBERS >= b:
                return step, a, b, c, d, bytes(data[_NAME_AT:])
        raise PeerError(OUT_OF_TURN, self._net.neighbours[j])


def _name_of(node: str) -> bytes:
    """A node's id as the name of a piece. Names sort as the ids do."""
    is_text, digits, _ = node_order(node)
    return bytes((is_text, digits)) + node.encode(errors="surrogatepass")
