"""What the members do together: sums and maxima over the tree, and starting their clocks.

Each message says what its sender is doing, so members that disagree find out at once.
"""

from __future__ import annotations

from collections.abc import Callable

import msgpack
import numpy as np

from ...protocol.tree import Tree
from ...protocol.wire import AGREE, HEADER_BYTES, REALS, SHARE, PeerError, Vector, unpack
from .user_errors import Blame


class Collectives:
    def __init__(self, tree: Tree, blame: Blame) -> None:
        self._tree, self._net, self._blame = tree, tree.net, blame

    async def combine(
        self, what: str, kind: int, own: Vector, merge: Callable[[Vector, Vector], Vector]
    ) -> Vector:
        """In the tree's fixed order, so that every member gets the same bits."""
        tree, total = self._tree, own
        for child in tree.children:
            total = merge(total, await self._hear(child, what, len(own)))
        if tree.parent is not None:
            self._say(tree.parent, what, kind, total)
            total = await self._hear(tree.parent, what, len(own))
        for child in tree.children:
            self._say(child, what, kind, total)
        await self._net.pause()
        return total

    async def swap(self, what: str, own: Vector) -> Vector:
        """Give each neighbour its number, and take theirs."""
        for j in range(len(own)):
            self._say(j, what, AGREE, own[j : j + 1])
        await self._net.pause()
        return np.array([(await self._hear(j, what, 1))[0] for j in range(len(own))])

    def _say(self, j: int, what: str, kind: int, numbers: Vector) -> None:
        net = self._net
        line = getattr(net.doing, "line", 0)
        net.send(j, kind, msgpack.packb([what, line, numbers.astype(REALS).tobytes()]))
        if kind == SHARE:
            net.counts.reals += len(numbers) - 1  # the last is ours

    async def _hear(self, j: int, what: str, size: int) -> Vector:
        other = self._net.neighbours[j]
        match unpack((await self._net.receive_bytes(j, AGREE, SHARE))[HEADER_BYTES:]):
            case [str(theirs), int(line), _] if theirs != what:
                self._blame.fail(
                    f"the members disagree: it is in {what}, and its neighbour {other!r} in "
                    f"{theirs}, at line {line}. All must make the same such calls, in one order"
                )
            case [_, _, bytes(data)] if len(data) == 8 * size:
                return np.frombuffer(data, REALS)
        raise PeerError("a malformed message", other)
