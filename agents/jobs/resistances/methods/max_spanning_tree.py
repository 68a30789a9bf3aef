"""A spanning tree of greatest weight, by Borůvka's phases. A node learns only its own branches."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from ....protocol.epochs.tree import Tree
from ....protocol.wire import NOTHING, SETUP

Rank = tuple[float, ...]
"""An edge's sort key, weight first. It orders the edges strictly, and alike at both ends."""
NO_EDGE: Rank = (0.0, 0.0, 0.0, 0.0)


class HeavyTree:
    """A maximum-weight spanning tree, built in steps that all members take until `tree` is set.

    The nodes form fragments of the tree, at first one each. In a phase every fragment hangs itself
    on another by the best edge that leaves it, so their number is at least halved. A step costs at
    most one message each way on every link, and one each way on every branch.
    """

    def __init__(self, shallow: Tree) -> None:
        self.tree: Tree | None = None
        self._shallow = shallow
        self._net = shallow.net
        self._tried_shallow = False
        self._fragment = float(shallow.index)
        self._parent: int | None = None
        self._children: list[int] = []
        self._leaving: dict[int, Rank] = {}  # the links to other fragments

    async def step(self) -> None:
        if not self._tried_shallow:
            self._tried_shallow = True
            await self._try_shallow()
        elif (toward := await self._find_best_edge()) is not None:
            await self._merge(toward)
        else:
            self.tree = replace(self._shallow, parent=self._parent, children=self._children)

    async def _try_shallow(self) -> None:
        """Use the tree from discovery, if no other edge outweighs any of its own.

        That is so on a radial network or with equal weights. If not, that tree still breaks ties,
        to keep the new one shallow.
        """
        shallow, net = self._shallow, self._net
        branches = {shallow.parent, *shallow.children}
        theirs = (await net.swap(SETUP, np.array([self._fragment])))[:, 0].tolist()
        lightest, heaviest_other = inf, 0.0
        for j, weight in enumerate(net.weights.tolist()):
            low, high = sorted((self._fragment, theirs[j]))
            self._leaving[j] = (weight, float(j in branches), -low, -high)
            if j in branches:
                lightest = min(lightest, weight)
            else:
                heaviest_other = max(heaviest_other, weight)
        _, most = await shallow.combine(NOTHING, np.array([-lightest, heaviest_other]), SETUP)
        if -most[0] >= most[1]:
            self.tree = shallow

    async def _find_best_edge(self) -> int | None:
        """The neighbour on the way to the best edge out of this fragment, or across that edge.

        None if no edge leaves the fragment, which is then the whole tree.
        """
        net = self._net
        offers = dict(self._leaving)
        for child in self._children:
            offers[child] = await self._receive(child, len(NO_EDGE))
        best = max(offers.values(), default=NO_EDGE)
        if self._parent is not None:
            net.send(self._parent, SETUP, np.array(best))
            best = await self._receive(self._parent, len(NO_EDGE))
        for child in self._children:
            net.send(child, SETUP, np.array(best))
        if best == NO_EDGE:
            return None
        return next((j for j, rank in offers.items() if rank == best), self._parent)

    async def _merge(self, toward: int) -> None:
        """Merge fragments: take the neighbour `toward` for a parent, and pass on its fragment.

        A message is (fragment, whether the sender joins the receiver). Following the best edges
        always leads to two fragments that chose each other. The lesser one names the new fragment,
        and its end of their edge is the root.
        """
        net = self._net
        children = [j for j in (*self._children, self._parent) if j is not None and j != toward]
        if self._leaving.pop(toward, None):
            net.send(toward, SETUP, np.array([self._fragment, 1.0]))
        fragment, mutual = await self._receive(toward, 2)
        is_root = bool(mutual) and self._fragment < fragment
        if not is_root:
            self._fragment = fragment
        for j in (*children, *self._leaving):
            net.send(j, SETUP, np.array([self._fragment, 0.0]))
        for j in list(self._leaving):
            fragment, joins = await self._receive(j, 2)
            if joins:
                children.append(j)
            if joins or fragment == self._fragment:
                del self._leaving[j]
        self._parent = None if is_root else toward
        self._children = sorted(children + [toward] * is_root)

    async def _receive(self, j: int, size: int) -> tuple[float, ...]:
        return tuple((await self._net.receive(j, SETUP, size)).tolist())
