"""Discovery: the members of an epoch, and a spanning tree that adds things up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .neighbourhood import Neighbourhood, node_order
from .wire import DISCOVER, MAX_MEMBERS, NOTHING, TOTAL, PeerError, Vector, read_ids


@dataclass(frozen=True)
class Tree:
    net: Neighbourhood
    members: list[str]
    """The ids of the whole component, in the agreed order. The first is the root."""
    index: int
    """This node's place among the members."""
    parent: int | None
    children: list[int]

    @property
    def n(self) -> int:
        return len(self.members)

    async def combine(
        self, sums: Vector, maxima: Vector = NOTHING, kind: int = TOTAL
    ) -> tuple[Vector, Vector]:
        """Entry by entry over all members: the sum of `sums` and the maximum of `maxima`.

        Every member gets the very same numbers, so all can draw one conclusion from them.
        """
        net, split = self.net, len(sums)
        total = np.concatenate((sums, maxima))
        for child in self.children:
            part = await net.receive(child, kind, len(total))
            total[:split] += part[:split]
            np.maximum(total[split:], part[split:], out=total[split:])
        if self.parent is not None:
            net.send(self.parent, kind, total)
            total = await net.receive(self.parent, kind, len(total))
        for child in self.children:
            net.send(child, kind, total)
        await net.flush()
        return total[:split], total[split:]

    async def conclude(self, sums: Vector, think: Callable[[Vector], Vector], size: int) -> Vector:
        """What the root makes of the sums, in `size` numbers. So even members with other NumPy
        builds get the same bits, from work that is more than adding."""
        net, total = self.net, sums.copy()
        for child in self.children:
            total += await net.receive(child, TOTAL, len(total))
        if self.parent is None:
            found = think(total)
        else:
            net.send(self.parent, TOTAL, total)
            found = await net.receive(self.parent, TOTAL, size)
        for child in self.children:
            net.send(child, TOTAL, found)
        await net.flush()
        return found

    async def sum(self, value: float) -> float:
        return float((await self.combine(np.array([value])))[0][0])


async def discover(net: Neighbourhood) -> Tree:
    """In round r a node passes on the ids that are r hops away; an empty round is its last.

    Its parent is the first neighbour that told it of the smallest id.
    """
    known, fresh = {net.id}, [net.id]
    root, parent = node_order(net.id), None
    talking, children = list(range(net.degree)), []

    async def hear(j: int) -> list[str]:
        ids = read_ids(await net.receive_bytes(j, DISCOVER))
        if not ids:
            talking.remove(j)
            if net.tick_heard:
                children.append(j)
        return ids

    while fresh:
        net.broadcast(DISCOVER, fresh)
        fresh = []
        for j in list(talking):
            news = [name for name in dict.fromkeys(await hear(j)) if name not in known]
            known.update(news)
            fresh += news
            if len(known) > MAX_MEMBERS:
                raise PeerError(f"more than {MAX_MEMBERS} members", net.neighbours[j])
            if news and (least := min(map(node_order, news))) < root:
                root, parent = least, j
    for j in range(net.degree):
        net.send(j, DISCOVER, [], float(j == parent))
    while talking:
        await hear(talking[0])
    await net.flush()
    members = sorted(known, key=node_order)
    return Tree(net, members, members.index(net.id), parent, sorted(children))
