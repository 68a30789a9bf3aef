"""The spanning tree of an epoch, which adds things up."""

from __future__ import annotations

from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..wire import NOTHING, TOTAL, Vector
from .neighbourhood import Neighbourhood


class Carrier(Protocol):
    """How the vectors of `Tree.combine` cross a link. A Neighbourhood sends them as they are."""

    def send(self, j: int, kind: int, vector: Vector, /) -> None: ...
    def receive(self, j: int, kind: int, size: int, /) -> Awaitable[Vector]: ...
    def flush(self) -> Awaitable[None]: ...


@dataclass(frozen=True)
class Tree:
    """One node's place in its component's spanning tree. `parent` and `children` are neighbours'
    numbers."""

    net: Neighbourhood
    n: int
    """How many members the component has."""
    index: int
    """This node's number, from 0 to n − 1, which no other member has."""
    parent: int | None
    children: list[int]
    tree_id: float
    """The tree's id: a whole number above 0 that the members share, and no other tree has."""

    async def combine(
        self, sums: Vector, maxima: Vector = NOTHING, kind: int = TOTAL, via: Carrier | None = None
    ) -> tuple[Vector, Vector]:
        """An all-reduce. Entry by entry over all members: the sum of `sums` and the maximum of
        `maxima`.

        Every member gets the very same numbers, so all can draw one conclusion from them.
        """
        net, split = via or self.net, len(sums)
        total = np.concatenate((sums, maxima))
        for child in self.children:
            part = await net.receive(child, kind, len(total))
            if split == len(total):
                total += part
            else:
                total[:split] += part[:split]
                np.maximum(total[split:], part[split:], out=total[split:])
        if self.parent is not None:
            net.send(self.parent, kind, total)
            total = await net.receive(self.parent, kind, len(total))
        for child in self.children:
            net.send(child, kind, total)
        await net.flush()
        return total[:split], total[split:]

    async def sum(self, value: float) -> float:
        return float((await self.combine(np.array([value])))[0][0])
