"""How an epoch finds its members and their tree: by a flood, or from the pieces of the last."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import numpy as np

from .neighbourhood import OUT_OF_TURN, Neighbourhood, node_order
from .tree import Tree
from .wire import DISCOVER, MAX_MEMBERS, NOTHING, SETUP, PeerError, read_ids

MAX_DEPTH_RATIO = 3
"""A mended tree may be this many times as deep as a flood's. Mended trees grow deeper, and their
sums slower."""


class Discovery:
    """Finds each epoch's members and spanning tree. It lasts as long as the node, and remembers its
    place in the last tree."""

    def __init__(self, incarnation: int) -> None:
        self._incarnation = incarnation
        self._tree_id = 0.0
        self._parent: str | None = None
        self._flood_depth = 0
        """The hops to the farthest member, at the last flood."""

    async def run(self, net: Neighbourhood) -> Tree:
        tree_id = float((self._incarnation + net.epoch) % 2**52 + 1)
        tree = await self._mend(net, tree_id) if net.epoch > 1 else None
        tree = tree or await self._flood(net, tree_id)
        self._tree_id = tree.tree_id
        self._parent = None if tree.parent is None else net.neighbours[tree.parent]
        await net.flush()
        return tree

    async def _flood(self, net: Neighbourhood, tree_id: float) -> Tree:
        """Build a breadth-first tree by flooding.

        In round r a node passes on the ids that are r hops away; an empty round is its last. Its
        parent is the first neighbour that told it of the smallest id.
        """
        known, fresh, rounds = {net.id}, [net.id], 0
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
            net.broadcast(DISCOVER, fresh, tree_id)
            fresh, rounds = [], rounds + 1
            for j in list(talking):
                news = [name for name in dict.fromkeys(await hear(j)) if name not in known]
                known.update(news)
                fresh += news
                if len(known) > MAX_MEMBERS:
                    raise PeerError(f"more than {MAX_MEMBERS} members", net.neighbours[j])
                if news and (least := min(map(node_order, news))) < root:
                    root, parent, tree_id = least, j, net.tick_heard
        for j in range(net.degree):
            net.send(j, DISCOVER, [], float(j == parent))
        while talking:
            await hear(talking[0])
        members, self._flood_depth = sorted(known, key=node_order), rounds
        return Tree(net, members, members.index(net.id), parent, sorted(children), tree_id)

    async def _mend(self, net: Neighbourhood, tree_id: float) -> Tree | None:
        """Build a tree from the pieces that are left of the last trees. In each of Borůvka's
        phases, every piece joins another by its least edge. None if the tree has grown too deep."""
        for j, other in enumerate(net.neighbours):
            net.send(j, SETUP, np.array([self._tree_id, other == self._parent], dtype=float))
        theirs = await net.gather(SETUP, 2)
        same_tree = [j for j in range(net.degree) if theirs[j, 0] == self._tree_id]
        parent = next((j for j in same_tree if net.neighbours[j] == self._parent), None)
        piece = _Piece(net, parent, [j for j in same_tree if theirs[j, 1] and j != parent])
        while True:
            members, exit_edge, tree_id = await piece.survey(self._flood_depth, tree_id)
            if len(exit_edge) < 2:
                tree = Tree(
                    net, members, members.index(net.id), piece.parent, piece.children, tree_id
                )
                return tree if exit_edge else None
            await piece.join(set(members), exit_edge)


class _Piece:
    """A node's place in one piece of a tree."""

    def __init__(self, net: Neighbourhood, parent: int | None, children: list[int]) -> None:
        self.net, self.parent, self.children = net, parent, children

    async def survey(self, flood_depth: int, tree_id: float) -> tuple[list[str], list[str], float]:
        """Agree on the piece's members, its exit edge and its root's tree id.

        The exit edge leads to another piece, inner end first. If there is no other piece, it is
        only the least member; or empty, if the tree is too deep. Its first node becomes the root.
        """
        net, members, height = self.net, [self.net.id], 0
        exits = dict.fromkeys(net.neighbours, net.id)  # from an outer end to the least inner one
        below = {}
        for child in self.children:
            below[child], ends, sizes = await self._receive_groups(child, 3)
            if len(ends) % 2 or len(sizes) != 2 or not "".join(sizes).isdecimal():
                raise PeerError(OUT_OF_TURN, net.neighbours[child])
            members += below[child]
            for outer, inner in zip(ends[::2], ends[1::2], strict=True):
                exits[outer] = min(inner, exits.get(outer, inner))
            height, flood_depth = max(height, int(sizes[0]) + 1), max(flood_depth, int(sizes[1]))
        for name in members:
            exits.pop(name, None)
        if self.parent is not None:
            self._send_groups(
                self.parent,
                tree_id,
                members,
                chain(*exits.items()),
                map(str, (height, flood_depth)),
            )
            members, exit_edge = await self._receive_groups(self.parent, 2)
            if net.id not in members or len(exit_edge) > 2:
                raise PeerError(OUT_OF_TURN, net.neighbours[self.parent])
            tree_id = net.tick_heard
        else:
            members = sorted(set(members), key=node_order)
            exit_edge = members[:1] if height <= MAX_DEPTH_RATIO * flood_depth else []
            exit_edge = min(([i, o] for o, i in exits.items()), key=sorted, default=exit_edge)
        for child in self.children:
            self._send_groups(child, tree_id, members, exit_edge)
        if exit_edge:
            self._reroot(exit_edge[0], below)
        return members, exit_edge, tree_id

    async def join(self, members: set[str], exit_edge: list[str]) -> None:
        """Join the piece at the other end of the exit edge. Of two pieces that choose the same
        edge, the one with its lesser end keeps its root."""
        net = self.net
        outside = [j for j, other in enumerate(net.neighbours) if other not in members]
        ours = {j: exit_edge == [net.id, net.neighbours[j]] for j in outside}
        for j in outside:
            net.send(j, SETUP, NOTHING, float(ours[j]))
        for j in outside:
            await net.receive(j, SETUP, 0)
            if net.tick_heard and not (ours[j] and net.neighbours[j] < net.id):
                self.children = sorted([*self.children, j])
            elif ours[j]:
                self.parent = j

    def _reroot(self, root: str, below: dict[int, list[str]]) -> None:
        toward = next((child for child, names in below.items() if root in names), None)
        if toward is not None or root == self.net.id:
            around = [*self.children, self.parent]
            self.children = sorted(j for j in around if j is not None and j != toward)
            self.parent = toward

    def _send_groups(self, j: int, tree_id: float, *groups: Iterable[str]) -> None:
        """Send several lists of ids in one message. No id is empty, so an empty one ends a list."""
        self.net.send(j, DISCOVER, [name for group in groups for name in (*group, "")], tree_id)

    async def _receive_groups(self, j: int, count: int) -> list[list[str]]:
        groups: list[list[str]] = [[]]
        for name in read_ids(await self.net.receive_bytes(j, DISCOVER)):
            if name:
                groups[-1].append(name)
            else:
                groups.append([])
        if len(groups) != count + 1:
            raise PeerError(OUT_OF_TURN, self.net.neighbours[j])
        return groups[:count]
